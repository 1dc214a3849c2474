"""Cuts filtered, normalised and weighted windows from traces, and reports the damaged ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import SLACK
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import (
    FIRST,
    HIGH,
    LOW,
    SHOT,
    STOP,
    by_lane,
    empty_tiles,
    tiles_to_traces,
    whole_lanes,
)
from fbpick.picking.conditioning import tile_filter
from fbpick.picking.conditioning.butterworth import band_pass, cuts_hz
from fbpick.picking.conditioning.hum import cancel_hum
from fbpick.picking.conditioning.recording import Piece, Recording
from fbpick.picking.results import flag_where, has_flag
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picks import Flag

# Longer runs of windows fall out of a core's own cache, and shorter ones take more calls.
_CACHE_BYTES = 1536 << 10
_FEWEST_SAMPLES = 8
_FLAT_TOPS_OF_CLIPPING = 3
# In samples: keeps a start that falls on a sample from being rounded to the one before.
_START_SLACK = 1e-3


@dataclass(frozen=True)
class WindowPlan:
    """Where the windows of some traces lie. Arrays have one entry for each trace, unless by tile."""

    traces: np.ndarray  # indices into the batch
    starts: np.ndarray  # by tile: the recorded sample at which each window starts
    step: int  # recorded samples averaged into one
    length: int  # in such samples
    spans: np.ndarray  # by tile: see `kernels.tiles`
    start_ms: np.ndarray  # the time of each window's first sample
    dt_ms: float  # after decimation

    def samples_at(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as fractional samples."""
        return (time_ms - self.start_ms) / self.dt_ms

    def times_at(self, samples: np.ndarray) -> np.ndarray:
        """Fractional samples as times."""
        return self.start_ms + samples * self.dt_ms

    def by_trace(self, by_lane: np.ndarray) -> np.ndarray:
        """A `[tile, lane]` array as one value for each trace."""
        return by_lane.ravel()[: len(self.traces)]

    def limits(self, earliest_ms: np.ndarray, latest_ms: np.ndarray) -> np.ndarray:
        """The first and last recorded sample within these times, by tile."""
        low = np.fmax(by_lane(self.samples_at(earliest_ms)) - SLACK, self.spans[:, FIRST])
        high = np.fmin(by_lane(self.samples_at(latest_ms)) + SLACK, self.spans[:, STOP] - 1)
        limits = np.empty((len(low), HIGH + 1, LANES), np.float32)
        limits[:, LOW] = np.ceil(low)
        limits[:, HIGH] = np.floor(high)
        return limits


@dataclass(frozen=True)
class Windows(WindowPlan):
    """Conditioned stretches of some traces, as tiles."""

    tiles: np.ndarray
    ranges: np.ndarray  # from the least to the greatest sample, as recorded
    flags: np.ndarray  # the damage that was found

    def as_traces(self, margin: int = 0) -> np.ndarray:
        """The samples as `[trace, sample]`, between margins of so many zeros."""
        traces = np.empty((LANES * len(self.tiles), self.tiles.shape[1] + 2 * margin), np.float32)
        tiles_to_traces(self.tiles, margin, traces)
        return traces[: len(self.traces)]

    def usable(self, settings: Settings) -> np.ndarray:
        """Whether each window is free of the damage that keeps a trace from being picked."""
        return ~has_flag(self.flags, settings.killing_flags)


def cut_windows(
    recording: Recording,
    piece: Piece,
    traces: np.ndarray,
    settings: Settings,
    *,
    step: int = 1,
    span_ms: tuple[np.ndarray, float] | None = None,
    quiet_ms: np.ndarray | None = None,
) -> Windows:
    """Condition some traces of a piece all at once. See `plan_windows` and `Conditioner`."""
    plan = plan_windows(recording, traces, step, span_ms)
    conditioner = Conditioner(recording, piece, plan, settings, quiet_ms)
    tiles = conditioner.tiles(slice(None))
    return Windows(**vars(plan), tiles=tiles, ranges=conditioner.ranges, flags=conditioner.flags)


def plan_windows(
    recording: Recording,
    traces: np.ndarray,
    step: int = 1,
    span_ms: tuple[np.ndarray, float] | None = None,
) -> WindowPlan:
    """Windows in which each `step` samples are averaged into one.

    `span_ms` is a start time for each trace and one length; without it, traces are taken whole.
    """
    batch = recording.batch
    dt_ms = step * batch.dt_ms
    delay_ms = batch.headers["delay_ms"][traces]
    starts = np.zeros(len(traces), np.int64)
    length = -(-batch.samples // step)
    if span_ms is not None and (wanted := whole_steps(span_ms[1], dt_ms)) < length:
        length = wanted
        starts = np.floor((span_ms[0] - delay_ms) / batch.dt_ms + _START_SLACK)
        starts = starts.clip(0, batch.samples - length * step).astype(np.int64)
    length = max(length, _FEWEST_SAMPLES)
    start_ms = delay_ms + (starts + (step - 1) / 2) * batch.dt_ms
    spans = np.empty((whole_lanes(len(traces)) // LANES, SHOT + 1, LANES), np.float32)
    for edge in (FIRST, STOP):
        samples = np.ceil((recording.live[:, edge][traces] - starts) / step)
        spans[:, edge] = by_lane(np.minimum(np.maximum(samples, 0), length))
    spans[:, SHOT] = by_lane(-start_ms / dt_ms)
    return WindowPlan(traces, by_lane(starts), step, length, spans, start_ms, dt_ms)


class Conditioner:
    """Conditions a plan's windows, some tiles at a time. Its measures are whole once all are done.

    Hum is fitted up to the times in `quiet_ms`, or else over each window's opening.
    """

    def __init__(
        self,
        recording: Recording,
        piece: Piece,
        plan: WindowPlan,
        settings: Settings,
        quiet_ms: np.ndarray | None = None,
    ) -> None:
        self._plan = plan
        self._raw = piece.samples.raw
        self._rows = by_lane(plan.traces - piece.start)
        self._live = recording.live[piece.start : piece.stop]
        self._recipe = _recipe(settings, plan.step, plan.dt_ms)
        self._hum = _hum_fit(plan, quiet_ms, settings)
        self._health = np.empty((len(plan.spans), tile_filter.HEALTH_MEASURES, LANES), np.float32)
        self._has_hum = np.zeros((len(plan.spans), LANES), np.float32)

    def cache_sized_runs(self) -> list[slice]:
        """Runs of tiles that stay in the processor's cache."""
        run = max(_CACHE_BYTES // (4 * LANES * self._plan.length), 1)
        return [slice(first, first + run) for first in range(0, len(self._rows), run)]

    def tiles(self, run: slice) -> np.ndarray:
        """The conditioned samples of a run of tiles."""
        plan = self._plan
        rows = self._rows[run]
        tiles = empty_tiles(len(rows), plan.length)
        tile_filter.condition_tiles(
            self._raw,
            rows,
            plan.starts[run],
            self._live,
            plan.spans[run],
            self._recipe,
            tiles,
            self._health[run],
        )
        if hum := self._hum:
            found = self._has_hum[run]
            cancel_hum(tiles, hum.quiet[run], hum.waves, hum.fewest_samples, hum.explained, found)
        return tiles

    @property
    def ranges(self) -> np.ndarray:
        """From each window's least to its greatest sample, as recorded."""
        return self._plan.by_trace(self._health[:, tile_filter.RANGE])

    @property
    def flags(self) -> np.ndarray:
        """The damage that was found."""
        flags = _damage(self._health.transpose(1, 0, 2)) | flag_where(Flag.HUM, self._has_hum > 0)
        return self._plan.by_trace(flags)


def _recipe(settings: Settings, step: int, dt_ms: float) -> tile_filter.Recipe:
    condition = settings.config.condition
    damage = settings.parameters.damage
    band_hz = None if isinstance(condition.band_hz, str) else cuts_hz(condition.band_hz)
    forward, backward = band_pass(band_hz, dt_ms, settings.is_zero_phase)
    has_low_cut = band_hz and band_hz[0]
    return tile_filter.Recipe(
        step=step,
        despike=condition.despike,
        spike_over_neighbours=damage.spike_over_neighbours,
        spike_over_recent=damage.spike_over_recent,
        # Removing the opening level gives a low cut the least transient. With none, remove the mean.
        baseline_samples=whole_steps(settings.period_ms / 4, dt_ms, 2) if has_low_cut else 0,
        # Stacks and correlations need traces of one size.
        normalize=condition.normalize or settings.is_coherent,
        forward=forward,
        backward=backward,
        taper_samples=float(condition.taper_ms) / dt_ms if condition.time_weight else 0.0,
    )


class _HumFit(NamedTuple):
    """The arguments of `cancel_hum`."""

    quiet: np.ndarray
    waves: np.ndarray
    fewest_samples: float
    explained: float


def _hum_fit(plan: WindowPlan, quiet_ms: np.ndarray | None, settings: Settings) -> _HumFit | None:
    """None where the survey has no hum, or the windows are sampled too coarsely for it."""
    hum_hz = settings.config.condition.hum_hz
    rule = settings.parameters.hum
    if isinstance(hum_hz, str):
        return None
    cycle = 1e3 / hum_hz / plan.dt_ms
    if cycle < rule.fewest_samples:
        return None
    quiet = plan.spans[:, : STOP + 1].copy()
    stop = quiet[:, FIRST] + rule.fit_cycles * cycle
    if quiet_ms is not None:
        stop = by_lane(plan.samples_at(quiet_ms))
    quiet[:, STOP] = np.minimum(quiet[:, STOP], stop)
    phase = np.arange(plan.length) * (2 * np.pi / cycle)
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1).astype(np.float32)
    return _HumFit(quiet, waves, rule.fewest_cycles * cycle, rule.explained)


def _damage(health: np.ndarray) -> np.ndarray:
    is_non_finite = health[tile_filter.NON_FINITE] > 0
    is_shifted = np.abs(health[tile_filter.BASELINE]) > health[tile_filter.RANGE]
    return (
        flag_where(Flag.NON_FINITE, is_non_finite)
        | flag_where(Flag.DEAD, (health[tile_filter.GAIN] == 0) & ~is_non_finite)
        | flag_where(Flag.CLIPPED, health[tile_filter.FLAT_TOPS] >= _FLAT_TOPS_OF_CLIPPING)
        | flag_where(Flag.SPIKE, health[tile_filter.SPIKES] > 0)
        | flag_where(Flag.DC_OFFSET, is_shifted)
    )
