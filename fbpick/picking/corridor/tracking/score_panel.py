"""The score panel: onset scores of whole traces, in time bins of a quarter period."""

from dataclasses import dataclass, replace

import numpy as np

from fbpick.kernels import viterbi
from fbpick.kernels.numerics import ROUND_UP
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import FIRST, SHOT, STOP, by_lane
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.conditioning.windows import cache_sized_runs, cut_windows
from fbpick.picking.corridor.tracking.bin_lookup import best_near, mean_after
from fbpick.picking.corridor.tracking.onset_score import ALLOWED, score_bins
from fbpick.picking.parameters import Parameters
from fbpick.picking.results import has_flag, no_flags
from fbpick.picking.settings import Settings, whole_steps

_MOST_SAMPLES_PER_PERIOD = 15
_BINS_PER_PERIOD = 4
_ROUND_UP_STEP = 0.499  # added before rounding to the nearest step, to round up


@dataclass(frozen=True)
class ScorePanel:
    """Scores and energies as `[trace, bin]`, for some of a batch's traces."""

    traces: np.ndarray  # indices into the batch
    bounds: np.ndarray  # of each gather's traces in the panel; a gather may have none
    scores: np.ndarray
    energies: np.ndarray
    ranges: np.ndarray  # of each trace's samples, as recorded
    flags: np.ndarray  # the damage that reading the traces showed
    start_ms: np.ndarray  # the onset time that bin 0 stands for
    bin_ms: float
    limits: np.ndarray  # the first and last bin that may be chosen
    period_ms: float
    shot_ms: float
    cancelled_ms: np.ndarray  # when the last subtracted pulse ends; -inf with none
    gap_ms: float  # paths closer than this are on one event
    parameters: Parameters

    @property
    def energy(self) -> np.ndarray:
        """Each trace's whole energy, as recorded."""
        return self.ranges**2 * self.energies.sum(axis=1)

    def with_scores(self, scores: np.ndarray) -> "ScorePanel":
        """The same panel with other scores."""
        return replace(self, scores=scores)

    def bins_at(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as fractional bins."""
        return (time_ms - self.start_ms) / self.bin_ms

    def nearest_bins(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as whole bins; 0 where unknown."""
        bins = self.bins_at(time_ms) + ROUND_UP
        return np.where(np.isfinite(bins), bins, 0).astype(np.int64)

    def score_near(self, time_ms: np.ndarray) -> np.ndarray:
        """Each trace's best score close to a time; none below zero."""
        half_window = whole_steps(self.parameters.panel.near * self.period_ms, self.bin_ms)
        out = np.empty(len(self.traces), np.float32)
        best_near(self.scores, self.nearest_bins(time_ms), half_window, out)
        return out

    def by_gather(self, values: np.ndarray) -> np.ndarray:
        """The sum over each gather of one value for each trace."""
        gathers = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        return np.bincount(gathers, values, len(self.bounds) - 1)

    def best_path(
        self,
        lines: np.ndarray,
        cost: np.ndarray | float,
        cap: float,
        scale: np.ndarray | float = 1.0,
        step_ms: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """The times of the Viterbi path along each run of traces that `lines` bounds.

        A time `t` expects `t * scale - step_ms` on the trace before, and pays `cost` for each
        period that it is off, up to `cap`.
        """
        steps = np.empty((len(self.traces), viterbi.STEP_COLUMNS))
        steps[:, viterbi.SCALE] = scale
        shift_ms = self.start_ms * scale - step_ms - np.roll(self.start_ms, 1)
        steps[:, viterbi.SHIFT] = shift_ms / self.bin_ms
        steps[:, viterbi.COST] = cost * (self.bin_ms / self.period_ms)
        steps[:, viterbi.LOW], steps[:, viterbi.HIGH] = self.limits
        bins = np.empty(len(steps))
        viterbi.best_paths(self.scores, steps, lines, cap, bins)
        return self.start_ms + bins * self.bin_ms

    def energy_after(self, time_ms: np.ndarray, start: float, stop: float) -> np.ndarray:
        """Each trace's mean energy between two numbers of periods after a time."""
        period, out = self.period_ms / self.bin_ms, np.empty(len(self.traces), np.float32)
        span = int(start * period), int(stop * period) + 1
        mean_after(self.energies, self.nearest_bins(time_ms), *span, out)
        return out


def score_traces(
    recording: Recording,
    traces: np.ndarray,
    bounds: np.ndarray,
    settings: Settings,
    is_first: bool = True,
) -> ScorePanel:
    """Score these traces for first arrivals or, unless `is_first`, for any."""
    batch, period_ms, parameters = recording.batch, settings.period_ms, settings.parameters
    finest_ms = period_ms / _MOST_SAMPLES_PER_PERIOD + _ROUND_UP_STEP * batch.dt_ms
    step = whole_steps(finest_ms, batch.dt_ms, most=batch.samples)
    bin_steps = whole_steps(period_ms / _BINS_PER_PERIOD, step * batch.dt_ms, most=batch.samples)
    bin_ms, bin_samples = bin_steps * step * batch.dt_ms, bin_steps * step
    bins = -(-batch.samples // (bin_samples * LANES)) * LANES
    delay_ms, earliest_ms = batch.headers["delay_ms"][traces], recording.earliest_ms[traces]
    spans = np.empty((ALLOWED + 1, len(traces)), np.float32)
    spans[[FIRST, STOP]] = -(-recording.live[traces].T // bin_samples)
    spans[SHOT] = (settings.shot_ms - delay_ms) / bin_ms
    # What the user's bounds rule out must not count as an earlier onset.
    spans[ALLOWED] = (earliest_ms - period_ms / 2 - delay_ms) / bin_ms
    scores, energies = np.empty((2, len(traces), bins), np.float32)
    ranges, flags = np.empty(len(traces)), no_flags(len(traces))
    band = parameters.panel.low_cut, parameters.panel.high_cut
    for piece in recording.pieces:
        within = np.flatnonzero((traces >= piece.start) & (traces < piece.stop))
        for run in cache_sized_runs(within, batch.samples / step):
            windows = cut_windows(recording, piece, traces[run], settings, step=step, narrowed=band)
            ranges[run], flags[run] = windows.ranges, windows.flags
            score_bins(
                windows.tiles,
                np.stack([by_lane(part) for part in spans[:, run]], axis=1),
                bin_steps,
                settings.period_in(bin_ms),
                is_first,
                parameters.onset_score,
                by_lane(run),
                scores,
                energies,
            )
    scores[has_flag(flags, settings.killing_flags)] = 0
    start_ms, last = delay_ms + parameters.panel.lead * period_ms, spans[STOP] - 1
    earliest_ms = np.where(np.isnan(earliest_ms), -np.inf, earliest_ms)
    low = np.clip((earliest_ms - start_ms) / bin_ms - 1, 0, np.maximum(last, 0))
    high = np.fmax(np.fmin((recording.latest_ms[traces] - start_ms) / bin_ms, last), low + 1)
    pulse_ms = np.fmax.reduce(recording.pieces.pulses_ms[:, traces], initial=-np.inf)
    return ScorePanel(
        traces=traces,
        bounds=bounds,
        scores=scores,
        energies=energies,
        ranges=ranges,
        flags=flags,
        start_ms=start_ms,
        bin_ms=bin_ms,
        limits=np.array([low, np.where(spans[STOP] > 0, high, bins)]),
        period_ms=period_ms,
        shot_ms=settings.shot_ms,
        cancelled_ms=pulse_ms + parameters.crosstalk.length * period_ms,
        # The side lobes of a zero-phase wavelet run steadily ahead of it too.
        gap_ms=parameters.panel.event_gap * period_ms + 3 * settings.lead_ms,
        parameters=parameters,
    )
