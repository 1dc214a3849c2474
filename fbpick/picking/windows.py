"""Stage 1: cut filtered, normalised and weighted windows from traces, and flag the bad ones."""

from dataclasses import dataclass

import numpy as np

from fbpick.kernels import condition as kernels
from fbpick.kernels.hum import cancel_hum
from fbpick.kernels.lanes import LANES
from fbpick.picking.filters import band_pass, cuts_hz
from fbpick.picking.state import Piece, Settings, State, whole_rows
from fbpick.picks import Flag

HUM_CYCLES = 3.0
_RUN_BYTES = 6 << 20
_FEWEST_HUM_ROWS = 2.5
_FEWEST_ROWS = 8
_FLAT_TOPS_OF_CLIPPING = 3


@dataclass(frozen=True)
class Windows:
    """Conditioned stretches of some of a piece's traces, as tiles."""

    traces: np.ndarray  # which of the piece's traces
    tiles: np.ndarray
    spans: np.ndarray
    health: np.ndarray
    start_ms: np.ndarray  # the time of each window's row 0
    row_ms: float

    def rows_at(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as fractional rows."""
        return (time_ms - self.start_ms) / self.row_ms

    def times_at(self, rows: np.ndarray) -> np.ndarray:
        """Fractional rows as times."""
        return self.start_ms + rows * self.row_ms

    def by_trace(self, by_lane: np.ndarray) -> np.ndarray:
        """A `[tile, lane]` array as one value for each trace."""
        return by_lane.ravel()[: len(self.traces)]

    def as_traces(self) -> np.ndarray:
        """The samples, one row a trace."""
        return self.tiles.transpose(0, 2, 1).reshape(-1, self.tiles.shape[1])[: len(self.traces)]

    def limits(self, earliest_ms: np.ndarray, latest_ms: np.ndarray) -> np.ndarray:
        """The first and last live row within these times, laid out as the kernels take them."""
        low = np.fmax(by_lane(self.rows_at(earliest_ms)) - 1e-6, self.spans[:, 0])
        high = np.fmin(by_lane(self.rows_at(latest_ms)) + 1e-6, self.spans[:, 1] - 1)
        return np.stack([np.ceil(low), np.floor(high)], axis=1).astype(np.float32)


def cached_runs(traces: np.ndarray, rows: float) -> list[np.ndarray]:
    """Runs of traces whose tiles, of so many rows, stay in the processor's cache between kernels."""
    run = LANES * max(int(_RUN_BYTES / (4 * LANES * max(rows, 1))), 1)
    return [traces[first : first + run] for first in range(0, len(traces), run)]


def empty_tiles(count: int, length: int) -> np.ndarray:
    """Tiles whose rows each fill one cache line, rather than straddle two."""
    room = np.empty((count * length + 1) * LANES, np.float32)
    start = -room.ctypes.data % (4 * LANES) // 4
    return room[start : start + count * length * LANES].reshape(count, length, LANES)


def by_lane(values: np.ndarray) -> np.ndarray:
    """One value for each trace as `[tile, lane]`; spare lanes repeat the last trace."""
    spare = -len(values) % LANES
    return np.concatenate([values, values[-1:].repeat(spare)]).reshape(-1, LANES)


def cut_windows(
    piece: Piece,
    traces: np.ndarray,
    settings: Settings,
    step: int = 1,
    span_ms: tuple[np.ndarray, float] | None = None,
    quiet_ms: np.ndarray | None = None,
    narrowed: tuple[float, float] | None = None,
) -> Windows:
    """Condition whole traces, or a start time for each and one length, `step` samples to a row.

    Hum is fitted up to the times in `quiet_ms`, or else over each window's opening. The band
    may be `narrowed` to two multiples of the dominant frequency.
    """
    condition, dt_ms = settings.config.condition, piece.batch.dt_ms
    row_ms, delay_ms, count = step * dt_ms, piece.delay_ms[traces], piece.samples.count
    starts, length = np.zeros(len(traces), np.int64), -(-count // step)
    if span_ms is not None and (rows := whole_rows(span_ms[1], row_ms)) < length:
        length = rows
        starts = np.floor((span_ms[0] - delay_ms) / dt_ms + 1e-3)
        starts = starts.clip(0, count - length * step).astype(np.int64)
    length = max(length, _FEWEST_ROWS)
    start_ms = delay_ms + (starts + (step - 1) / 2) * dt_ms
    live = ((piece.live[traces] - starts[:, None] + step - 1) // step).clip(0, length)
    spans = np.stack([by_lane(part) for part in (*live.T, -start_ms / row_ms)], axis=1)
    band_hz = None if isinstance(condition.band_hz, str) else cuts_hz(condition.band_hz)
    if band_hz and narrowed:
        low_hz, high_hz = np.clip(np.array(narrowed) * 1e3 / settings.period_ms, *band_hz)
        band_hz = (low_hz, high_hz) if low_hz < high_hz else band_hz
    recipe = kernels.Recipe(
        step,
        condition.despike,
        # With a low cut, the opening level makes the least transient; without, remove the mean.
        whole_rows(settings.period_ms / 4, row_ms, 2) if band_hz and band_hz[0] else 0,
        # Stacks and correlations need traces of one size.
        condition.normalize or settings.config.pick.method == "coherent",
        *band_pass(band_hz, row_ms, settings.is_zero_phase),
        float(condition.taper_ms) / row_ms if condition.time_weight else 0.0,
    )
    tiles = empty_tiles(len(spans), length)
    health = np.empty((len(spans), kernels.HEALTH_ROWS, LANES), np.float32)
    spans = spans.astype(np.float32)
    kernels.condition_tiles(
        piece.samples.raw,
        by_lane(traces),
        by_lane(starts),
        piece.live,
        spans,
        recipe,
        tiles,
        health,
    )
    windows = Windows(traces, tiles, spans, health, start_ms, row_ms)
    _flag_health(windows, piece.state)
    if not isinstance(condition.hum_hz, str):
        has_hum = _remove_hum(windows, 1e3 / condition.hum_hz / row_ms, quiet_ms)
        # In a narrow band, plain noise can pass for hum.
        piece.state.flags[traces] |= (has_hum & (not narrowed)) * np.uint16(Flag.HUM)
    return windows


def _remove_hum(windows: Windows, cycle: float, quiet_ms: np.ndarray | None) -> np.ndarray:
    if cycle < _FEWEST_HUM_ROWS:
        return np.zeros(len(windows.traces), bool)
    quiet = windows.spans[:, :2].copy()
    stop = (
        quiet[:, 0] + HUM_CYCLES * cycle if quiet_ms is None else by_lane(windows.rows_at(quiet_ms))
    )
    quiet[:, 1] = np.minimum(quiet[:, 1], stop)
    phase = np.arange(windows.tiles.shape[1]) * (2 * np.pi / cycle)
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1).astype(np.float32)
    found = np.empty((len(quiet), LANES), np.float32)
    cancel_hum(windows.tiles, quiet, waves, cycle, found)
    return windows.by_trace(found) > 0


def _flag_health(windows: Windows, state: State) -> None:
    health = windows.health.transpose(1, 0, 2).reshape(kernels.HEALTH_ROWS, -1)
    is_non_finite = health[kernels.NON_FINITE] > 0
    found = (
        np.where(is_non_finite, int(Flag.NON_FINITE), (health[kernels.GAIN] == 0) * int(Flag.DEAD))
        | (health[kernels.FLAT_TOPS] >= _FLAT_TOPS_OF_CLIPPING) * int(Flag.CLIPPED)
        | (health[kernels.SPIKES] > 0) * int(Flag.SPIKE)
        | (np.abs(health[kernels.BASELINE]) > health[kernels.RANGE]) * int(Flag.DC_OFFSET)
    )
    state.flags[windows.traces] |= windows.by_trace(found).astype(np.uint16)
