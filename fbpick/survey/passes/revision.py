"""A range's first picks as they are kept between two passes, and its share of the second pass."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fbpick.io.source import Source
from fbpick.picks import PICK_FIELDS, Flag, Picks, Status, join_columns
from fbpick.traces.batch import Batch
from fbpick.traces.units import to_degrees
from fbpick.traveltime.rays import Frame, Rays, rays_of
from fbpick.traveltime.sample import Observations

if TYPE_CHECKING:
    from fbpick.picking.settings import Settings

Origin = tuple[float, float] | None  # longitude and latitude, where positions are angular
_PLAN = ("source_x", "source_y", "receiver_x", "receiver_y")


@dataclass(frozen=True)
class FirstPassEncoder:
    """Encodes picks with their rays, so that the fit need not read the survey."""

    origin: Origin

    def __call__(self, source: Source, batch: Batch, picks: Picks) -> bytes:
        headers = batch.headers
        frame = Frame(batch.metres_per_unit)
        if (unit := source.settings.coordinate_unit) not in ("auto", "length"):
            headers = headers | {name: to_degrees(headers[name], unit) for name in _PLAN}
            frame = Frame(batch.metres_per_unit, "degrees", self.origin or (0.0, 0.0))
        columns = rays_of(headers, frame)._asdict() | _columns(picks)
        fields = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
        buffer = io.BytesIO()
        np.save(buffer, np.rec.fromarrays(list(columns.values()), np.dtype(fields)))
        return buffer.getvalue()


def decode_first_pass(payload: bytes) -> tuple[Picks, Observations]:
    """What `FirstPassEncoder` encoded. Interpolated picks are no evidence, so they have no time."""
    rows = np.load(io.BytesIO(payload))
    columns = {name: np.array(rows[name]) for name in rows.dtype.names}
    rays = Rays(*(columns.pop(name) for name in Rays._fields))
    picks = _picks(columns)
    time_ms = np.where(picks._status == Status.INTERPOLATED, np.nan, picks.time_ms)
    is_good = picks._status == Status.GOOD
    return picks, Observations(rays, time_ms, picks.uncertainty_ms, is_good, picks.confidence)


@dataclass(frozen=True)
class Revision:
    """A range's first picks, and the model's times and uncertainties for it, if there is a model.

    These are far smaller than a large survey's model, which therefore never goes to a worker.
    """

    first: Picks
    predicted: tuple[np.ndarray, np.ndarray] | None

    def picks(self, batch: Batch, settings: "Settings") -> Picks:
        """The final picks. Only the gathers with a pick in doubt have their samples read."""
        from fbpick.picking.results import Prior, has_flag
        from fbpick.picking.second_pass import pick_again

        if self.predicted is None:
            return self.first
        first = self.first
        time_ms, uncertainty_ms = self.predicted
        near_ms = settings.parameters.prior.other_lobe * settings.period_ms
        is_apart = np.abs(first.time_ms - time_ms) > near_ms
        is_manual = has_flag(first._flags, Flag.MANUAL)
        if is_manual.any():
            is_overruled = _between_corrections(
                batch.bounds, is_manual & np.isfinite(first.time_ms), is_apart, settings
            )
            time_ms = np.where(is_overruled, np.nan, time_ms)
        # A dead trace has nothing to measure. It matters only if its time is missing or far off.
        is_settled = has_flag(first._flags, Flag.DEAD)
        is_settled &= np.isfinite(first.time_ms) | (not settings.config.fill.interpolate)
        in_doubt = (first._status != Status.GOOD) & ~is_settled | is_apart
        in_doubt &= np.isfinite(time_ms) & ~has_flag(first._flags, Flag.EXCLUDED) & ~is_manual

        def revise(part: Batch, picks: Picks, rows: slice) -> Picks:
            prior = Prior(time_ms[rows], uncertainty_ms[rows])
            again = _columns(pick_again(part, picks, prior, settings))
            kept = _columns(picks)
            return _picks({key: np.where(is_manual[rows], kept[key], again[key]) for key in kept})

        return with_gathers_changed(batch, first, in_doubt, revise)


def with_gathers_changed(
    batch: Batch,
    picks: Picks,
    is_marked: np.ndarray,
    change: Callable[[Batch, Picks, slice], Picks],
) -> Picks:
    """The picks, with `change` made to each run of gathers that have a marked trace."""
    parts = []
    for rows, has_mark in _runs_of_gathers(batch.bounds, is_marked):
        own = picks._chosen(rows)
        parts.append(_columns(change(batch.part(rows), own, rows) if has_mark else own))
    return _picks(join_columns(parts))


def _between_corrections(
    bounds: np.ndarray, is_guided: np.ndarray, is_apart: np.ndarray, settings: "Settings"
) -> np.ndarray:
    """The traces between two nearby guide picks that both contradict the model."""
    is_between = np.zeros(len(is_guided), bool)
    for left, right in pairwise(np.flatnonzero(is_guided)):
        if is_apart[left] and is_apart[right]:
            is_near = right - left <= settings.parameters.guide.longest_gap
            is_between[left + 1 : right] = (
                is_near and not ((bounds > left) & (bounds <= right)).any()
            )
    return is_between


def _runs_of_gathers(bounds: np.ndarray, is_marked: np.ndarray) -> Iterator[tuple[slice, bool]]:
    """The rows of consecutive gathers that all have a marked trace, or all have none."""
    has_mark = np.logical_or.reduceat(is_marked, bounds[:-1])
    starts = np.flatnonzero(np.append(True, has_mark[1:] != has_mark[:-1]))
    for start, stop in zip(starts, [*starts[1:], len(has_mark)], strict=True):
        yield slice(int(bounds[start]), int(bounds[stop])), bool(has_mark[start])


def _columns(picks: Picks) -> dict[str, np.ndarray]:
    return {name: getattr(picks, name) for name in PICK_FIELDS} | picks.extra


def _picks(columns: dict[str, np.ndarray]) -> Picks:
    extra = {name: column for name, column in columns.items() if name not in PICK_FIELDS}
    return Picks(**{name: columns[name] for name in PICK_FIELDS}, extra=extra)
