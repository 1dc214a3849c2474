"""Keeps the first of two passes in a journal of its own, and fits the survey's model to it."""

import logging
from collections.abc import Generator, Iterator, Sequence
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from fbpick.config.schema import Config
from fbpick.survey.output.journal import Journal, Progress
from fbpick.survey.output.outputs import Output
from fbpick.survey.passes.revision import FirstPassEncoder, Origin, Revision, decode_first_pass
from fbpick.survey.summary import status_table
from fbpick.survey.survey import Survey
from fbpick.traces.units import to_degrees
from fbpick.traveltime.rays import Frame, rays_of
from fbpick.traveltime.sample import Observations, Sampler

if TYPE_CHECKING:
    from fbpick.tables.pick_table import PickTable
    from fbpick.traveltime.model import Model

logger = logging.getLogger("fbpick")

_SIZE_BYTES = 8
# Earlier tables are of other ground if they pull the model this many periods off most good picks.
_MOST_MISFIT = 0.25
# A second pass is suggested from this share of unsure picks, and this many sampled shot positions.
_MANY_UNSURE = 0.15
_ENOUGH_SHOTS = 4


class FirstPass(Output):
    """The working file has an entry for each task: its size, and then its encoded picks."""

    def __init__(self, output: Output, journal: Journal, tables: Sequence["PickTable"]) -> None:
        super().__init__(output.survey, output.path, output.config, output.overwrite)
        self.journal = journal
        self.tables = tables
        self.origin = _origin(output.survey)
        self.encode = FirstPassEncoder(self.origin)
        self.changed_bytes = output.changed_bytes

    def append(self, journal: Journal, payload: bytes) -> None:
        # The fit needs SciPy, which loads slowly. Load it now, while the workers are busy.
        import_module("fbpick.traveltime.fit")
        journal.write(len(payload).to_bytes(_SIZE_BYTES, "little") + payload)

    def skip(self, journal: Journal) -> None:
        self.append(journal, b"")

    def fit(self, config: Config, threads: int) -> tuple["Model | None", str]:
        """The model, or else the reason why there is none."""
        from fbpick.traveltime.fit import CannotFitError, fit_model

        try:
            if not self.tables:
                return fit_model(self._sampler().sample(), threads), ""
            return self._fit_with_tables(config, threads), ""
        except CannotFitError as error:
            return None, f"the first pass is kept, because {error}"

    def revisions(
        self, model: "Model | None", start: int
    ) -> Generator[Revision | None, None, None]:
        """What each task from number `start` needs for the second pass; None if it is empty."""
        for payload in self._payloads(start):
            if payload:
                picks, measured = decode_first_pass(payload)
                yield Revision(picks, model.predict(measured.rays) if model else None)
            else:
                yield None

    def _fit_with_tables(self, config: Config, threads: int) -> "Model":
        from fbpick.survey.passes.priors import picks_nearby, warn_of_other_lobe
        from fbpick.traveltime.fit import CannotFitError, fit_model

        # Taking a sample thins its sampler, so the one for the fit is filled anew.
        if (own := self._sampler().sample()) is None:
            return fit_model(None)
        sampler = self._sampler()
        used = 0
        for table in self.tables:
            is_near = False
            for picks in picks_nearby(table, own.rays, config, self.origin):
                sampler.add(picks)
                is_near = True
            if is_near:
                used += 1
                warn_of_other_lobe(table, config)
            else:
                logger.warning(
                    "%s: none of its picks has a position near %s, so it is left out of the prior.",
                    table.path,
                    self.survey.path,
                )
        remedy = "Check their positions and units, or give --passes 2 without --prior"
        if not used:
            raise CannotFitError(f"the prior tables are of another area. {remedy}")
        model = fit_model(sampler.sample(), threads)
        if _disagrees(model, own.chosen(own.is_good), config):
            raise CannotFitError(f"the prior tables contradict most good picks. {remedy}")
        return model

    def _sampler(self) -> Sampler:
        sampler = Sampler()
        for payload in filter(None, self._payloads(0)):
            sampler.add(decode_first_pass(payload)[1])
        return sampler

    def _payloads(self, start: int) -> Iterator[bytes]:
        with self.journal.path.open("rb") as file:
            for task in range(self.journal.progress.tasks):
                size = int.from_bytes(file.read(_SIZE_BYTES), "little")
                if task < start:
                    file.seek(size, 1)
                else:
                    yield file.read(size)


def suggestion(survey: Survey, progress: Progress) -> str:
    """Advice to pick twice, where many picks are unsure and the shots have positions."""
    status = status_table(progress.status_counts)
    unsure = status["doubtful"] + status["interpolated"]
    if unsure <= _MANY_UNSURE * (unsure + status["good"]) or progress.gathers < _ENOUGH_SHOTS:
        return ""
    shots: set[tuple[float, ...]] = set()
    for batch in survey.sample():
        rays = rays_of(batch.headers, Frame(batch.metres_per_unit))
        shots.update(map(tuple, rays.source[rays.is_known, :2][:1].tolist()))
    if len(shots) < _ENOUGH_SHOTS:
        return ""
    return "many picks are unsure: --passes 2 picks them again with the evidence of all shots"


def _disagrees(model: "Model", good: Observations, config: Config) -> bool:
    from fbpick.picking.settings import Settings

    if not len(good.time_ms):
        return False
    misfit_ms = np.abs(good.time_ms - model.predict(good.rays)[0])
    return bool(np.median(misfit_ms) > _MOST_MISFIT * Settings(config).period_ms)


def _origin(survey: Survey) -> Origin:
    """The first receiver with an angular position."""
    for source in survey.sources:
        if (unit := source.settings.coordinate_unit) not in ("auto", "length"):
            for batch in source.batches():
                x = to_degrees(batch.headers["receiver_x"], unit)
                y = to_degrees(batch.headers["receiver_y"], unit)
                if len(known := np.flatnonzero(np.isfinite(x + y))):
                    return float(x[known[0]]), float(y[known[0]])
    return None
