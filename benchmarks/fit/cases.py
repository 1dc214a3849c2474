"""The surveys that the parameters are fitted to, held in memory with their reference times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import signal

import fbpick
from benchmarks.fit.drawn import drawn_gathers
from benchmarks.references import (
    CORE,
    EARTHS,
    FIELD,
    ROUGH_SHOTS,
    VIBROSEIS_SHOTS,
    Survey,
    exploration_shot,
    field_survey,
    simulated,
)
from fbpick.config.schema import Config
from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.parameters import Parameters
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.picks import Picks, join_columns
from fbpick.survey.survey import open_survey
from fbpick.traces.batch import Batch, Samples, decoded_rows

_SAMPLED_GATHERS = 8
# Wider limits, and less weight, where the reference is coarse, small or on another phase.
_LIMITS_MS = {"geostack": (5, 8), "halfmile-8bit": (4, 8), "hiper2-obs": (120, 120)}
_WEIGHTS = dict.fromkeys(("geostack", "cef-shear", "csiro-survey1", "graphseg2-2018"), 0.7) | {
    "hiper2-obs": 1.5
}
# A wrong pick that is marked good costs this many right ones; a right one so marked earns this.
_FALSE_GOOD_COST, _TRUE_GOOD_GAIN = 1.5, 0.15


@dataclass(frozen=True)
class Case:
    """A survey, or a degraded copy of one. Cases of one `family` are left out together."""

    name: str
    family: str
    batch: Batch
    config: Config
    reference_ms: np.ndarray
    tolerance_ms: float
    wrong_ms: float  # a larger error is on another lobe or event
    weight: float = 1.0
    is_centred: bool = False  # errors are taken less their median
    is_rough: bool = False  # the reference shows the event, and says nothing of the phase

    @cached_property
    def _sample(self) -> list[Batch]:
        bounds = self.batch.bounds
        traces = bounds[-1] * (2 * np.arange(_SAMPLED_GATHERS) + 1) // (2 * _SAMPLED_GATHERS)
        gathers = np.unique(np.searchsorted(bounds, traces, side="right") - 1)
        return [chosen_traces(self.batch, np.arange(*bounds[at : at + 2])) for at in gathers]

    def settings(self, parameters: Parameters) -> Settings:
        """As a run would calibrate them."""
        return calibrate(lambda: self._sample, Settings(self.config, parameters))

    def errors_ms(self, picks: Picks) -> np.ndarray:
        """The size of the error at each reference pick; infinite where there is no pick."""
        error_ms = (picks.time_ms - self.reference_ms)[np.isfinite(self.reference_ms)]
        if self.is_centred and np.isfinite(error_ms).any():
            error_ms -= np.nanmedian(error_ms)
        return np.nan_to_num(np.abs(error_ms), nan=np.inf)

    def score(self, settings: Settings) -> dict[str, float]:
        """The shares that are reported, and the smooth `merit` that the fit maximises."""
        picks = pick_batch(self.batch, settings).picks
        error_ms, is_good = self.errors_ms(picks), picks.status == "good"
        is_good, is_right = is_good[np.isfinite(self.reference_ms)], error_ms <= self.wrong_ms
        closeness = np.mean(1 / (1 + (error_ms / self.tolerance_ms) ** 4))
        if self.is_rough:
            closeness = is_right.mean()
        honesty = np.mean(is_good * np.where(is_right, _TRUE_GOOD_GAIN, -_FALSE_GOOD_COST))
        return {
            "merit": closeness + is_right.mean() / 2 + honesty,
            "close": np.mean(error_ms <= self.tolerance_ms),
            "right": is_right.mean(),
            "good": is_good.mean(),
            "good_right": is_right[is_good].mean() if is_good.any() else 1.0,
        }


def all_cases() -> list[Case]:
    """The field surveys, degraded copies of the core ones, and simulations on the fitting seed."""
    cases = []
    for name in FIELD:
        case = load(field_survey(name), name, *_LIMITS_MS.get(name, (2, 5)))
        cases.append(replace(case, weight=_WEIGHTS.get(name, 1.0)))
        if name in CORE:
            cases += _degraded(case)
    for record in ROUGH_SHOTS:
        for preset in ("picking", "vibroseis")[: 1 + (record in VIBROSEIS_SHOTS)]:
            shot = load(exploration_shot(record, preset), f"yilmaz-{record:02}", 70, 70)
            cases.append(replace(shot, weight=0.2, is_rough=True))
    for earth in EARTHS:
        for source in ("dynamite", "vibroseis"):
            line = simulated("line2d", f"--earth {earth} --source {source} --seed 1")
            cases.append(replace(load(line, earth, 4, 8), is_centred=True, weight=1.25))
    for options in (
        "--seed 2 --source vibroseis",
        "--seed 2 --noise 0.025",
        "--seed 3 --noise 0.02",
    ):
        land = simulated("land3d", f"--shots 4 --lines 6 --stations 100 {options}")
        cases.append(load(land, "land3d", 4, 8))
    for name, gather, true_ms in drawn_gathers():
        cases.append(Case(name, "drawn", Batch.of(gather), Config(), true_ms, 1, 3, weight=0.6))
    return cases


def load(survey: Survey, family: str, tolerance_ms: float, wrong_ms: float) -> Case:
    """A survey as one batch."""
    config = fbpick.load_config(survey.preset, survey.settings)
    parts = list(open_survey(survey.path, config).sources[0].batches())
    traces = np.concatenate([decoded_rows(part, 0, len(part)) for part in parts])
    sizes = np.concatenate([np.diff(part.bounds) for part in parts])
    headers, bounds = join_columns([part.headers for part in parts]), np.cumsum([0, *sizes])
    batch = _holding(replace(parts[0], headers=headers, bounds=bounds), traces)
    reference_ms = survey.reference_ms(len(batch))
    return Case(survey.name, family, batch, config, reference_ms, tolerance_ms, wrong_ms)


def _degraded(case: Case) -> Iterator[Case]:
    """Copies with noise added, and with half the traces and no geometry."""
    batch = case.batch
    traces, random = decoded_rows(batch, 0, len(batch)), np.random.default_rng(0)
    period = case.settings(Settings(case.config).parameters).period_ms / batch.dt_ms
    noise = signal.lfilter(
        *signal.butter(2, min(4 / period, 0.9)), random.normal(size=traces.shape)
    )
    onsets = (case.reference_ms - batch.headers["delay_ms"]) / batch.dt_ms
    after = np.arange(batch.samples) - onsets[:, None]
    peaks = np.ptp(np.where((after > 0) & (after < period), traces, traces[:, :1]), axis=1)
    # The noise is a tenth of the first cycle on the weakest fifth of the traces.
    level = 0.1 * np.quantile(peaks[peaks > 0], 0.2) * random.lognormal(0, 0.5, (len(batch), 1))
    noisy = _holding(batch, traces + noise / noise.std() * level)
    yield replace(case, name=f"{case.name}, noisy", batch=noisy, weight=0.4)
    kept = np.concatenate([np.arange(*ends, 2) for ends in pairwise(batch.bounds)])
    half = chosen_traces(batch, kept)
    blank = {name: np.full(len(kept), np.nan) for name in GEOMETRY_COLUMNS}
    yield replace(
        case,
        name=f"{case.name}, thinned",
        batch=replace(half, headers=half.headers | blank),
        reference_ms=case.reference_ms[kept],
        weight=0.4,
    )


def _holding(batch: Batch, traces: np.ndarray) -> Batch:
    traces = np.ascontiguousarray(traces, np.float32)
    return replace(batch, read=lambda start, stop: Samples.of(traces[start:stop]))


def chosen_traces(batch: Batch, traces: np.ndarray) -> Batch:
    headers = {name: column[traces] for name, column in batch.headers.items()}
    bounds = np.unique(np.searchsorted(traces, batch.bounds))
    samples = decoded_rows(batch, traces[0], traces[-1] + 1)[traces - traces[0]]
    return _holding(replace(batch, headers=headers, bounds=bounds), samples)
