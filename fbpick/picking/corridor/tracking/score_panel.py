"""The score panel: onset scores of whole traces, in time bins of a quarter period."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fbpick.kernels import viterbi
from fbpick.kernels.numerics import ROUND_UP
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import FIRST, SHOT, STOP, by_lane, whole_lanes
from fbpick.picking.conditioning.recording import Recording, fastest_times
from fbpick.picking.conditioning.windows import cache_sized_runs, cut_windows
from fbpick.picking.corridor.tracking.bin_lookup import best_near, largest_between, mean_after
from fbpick.picking.corridor.tracking.dip_stack import DIP_RANGE, stack_dips
from fbpick.picking.corridor.tracking.energy_rise import ALLOWED, measure_rises
from fbpick.picking.corridor.tracking.onset_score import score_onsets
from fbpick.picking.parameters import Parameters
from fbpick.picking.results import has_flag, no_flags
from fbpick.picking.settings import Settings, whole_steps

_MOST_SAMPLES_PER_PERIOD = 15
_BINS_PER_PERIOD = 4
_ROUND_UP_STEP = 0.499  # added before rounding to the nearest step, to round up


class Moveout(NamedTuple):
    """The dips along which to stack: `base_ms`, plus up to two periods times `unit`, at each step."""

    lines: np.ndarray  # bounds of the runs of traces to stack within
    base_ms: np.ndarray | float
    unit: np.ndarray | float

    @classmethod
    def around(cls, lines: np.ndarray, step_ms: np.ndarray, period_ms: float) -> "Moveout":
        """Dips on both sides of some expected steps in time."""
        return cls(lines, step_ms - period_ms * DIP_RANGE / _BINS_PER_PERIOD / 2, 1.0)


@dataclass(frozen=True)
class ScorePanel:
    """Scores and energies as `[trace, bin]`, for some of a batch's traces."""

    traces: np.ndarray  # indices into the batch
    bounds: np.ndarray  # of each gather's traces in the panel; a gather may have none
    scores: np.ndarray
    energies: np.ndarray
    stacks: np.ndarray  # the rises, stacked along dips
    trusted_ms: np.ndarray  # from when the stacks may show an arrival
    event_gap_ms: float  # onsets closer than this are one event
    ranges: np.ndarray  # of each trace's samples, as recorded
    flags: np.ndarray  # the damage that reading the traces showed
    start_ms: np.ndarray  # the onset time that bin 0 stands for
    bin_ms: float
    limits: np.ndarray  # the first and last bin that may be chosen
    period_ms: float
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

    def has_rival(self, time_ms: np.ndarray) -> np.ndarray:
        """Whether, on most of each gather's traces, the stacks show an event ahead of these times."""
        rule, ahead = self.parameters.onset_score, np.empty(len(self.traces), np.float32)
        stops = self.nearest_bins(time_ms - self.event_gap_ms)
        largest_between(self.stacks, self.nearest_bins(self.trusted_ms), stops, ahead)
        return 2 * self.by_gather(ahead > rule.stack_chance + rule.veto / 2) > np.diff(self.bounds)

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
    moveout: Moveout,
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
    measures = np.empty((4, whole_lanes(len(traces)), bins), np.float32)
    measures[:, len(traces) :] = 0
    ranges, flags = np.empty(len(traces)), no_flags(len(traces))
    side_lobe = parameters.wavelet.far_side_lobe * settings.side_lobe
    band = parameters.panel.low_cut, parameters.panel.high_cut
    for piece in recording.pieces:
        within = np.flatnonzero((traces >= piece.start) & (traces < piece.stop))
        for run in cache_sized_runs(within, batch.samples / step):
            windows = cut_windows(recording, piece, traces[run], settings, step=step, narrowed=band)
            ranges[run], flags[run] = windows.ranges, windows.flags
            by_tile = np.stack([by_lane(part) for part in spans[:, run]], axis=1)
            period = settings.period_in(bin_ms)
            measure_rises(
                windows.tiles,
                by_tile,
                bin_steps,
                period,
                side_lobe,
                parameters.rise,
                by_lane(run),
                measures,
            )
    measures[1:, np.flatnonzero(has_flag(flags, settings.killing_flags))] = 0
    energies, rises, persistence, stack_rises = measures
    start_ms, last = delay_ms, spans[STOP] - 1
    stacks, scores = np.zeros((2, *rises.shape), np.float32)
    base = (moveout.base_ms - np.diff(delay_ms, prepend=0)) / bin_ms
    unit = np.zeros(len(traces)) + moveout.unit * period_ms / _BINS_PER_PERIOD / bin_ms
    stack_dips(stack_rises, base, unit, moveout.lines, parameters.dip_stack, stacks)
    possible_ms = np.fmax(recording.possible_ms[traces], settings.shot_ms) - period_ms
    # What remains of a subtracted pulse is coherent too.
    pulse_ms = np.fmax.reduce(recording.pieces.pulses_ms[:, traces], initial=-np.inf)
    trusted_ms = np.fmax(
        possible_ms + period_ms, pulse_ms + parameters.crosstalk.length * period_ms
    )
    trusted_ms = np.fmax(trusted_ms, earliest_ms)
    fastest_ms = fastest_times(batch, settings)[traces] + settings.shot_ms
    starts = [
        by_lane((time_ms - delay_ms) / bin_ms) for time_ms in (possible_ms, trusted_ms, fastest_ms)
    ]
    rule, never = parameters.onset_score, bins * (not is_first)
    gap_ms = rule.earlier_gap * period_ms
    event_gap_ms = rule.event_gap * period_ms + 2 * settings.lead_ms
    gap, event_gap = (whole_steps(ms, bin_ms, most=bins) + never for ms in (gap_ms, event_gap_ms))
    score_onsets(
        rises,
        stacks,
        persistence,
        np.stack(starts, axis=1, dtype=np.float32),
        gap,
        event_gap,
        rule,
        scores,
    )
    earliest_ms = np.where(np.isnan(earliest_ms), -np.inf, earliest_ms)
    low = np.clip((earliest_ms - start_ms) / bin_ms - 1, 0, np.maximum(last, 0))
    high = np.fmax(np.fmin((recording.latest_ms[traces] - start_ms) / bin_ms, last), low + 1)
    return ScorePanel(
        traces=traces,
        bounds=bounds,
        scores=scores[: len(traces)],
        energies=energies[: len(traces)],
        stacks=stacks,
        trusted_ms=np.fmax(np.fmax(trusted_ms, fastest_ms), start_ms),
        event_gap_ms=event_gap_ms,
        ranges=ranges,
        flags=flags,
        start_ms=start_ms,
        bin_ms=bin_ms,
        limits=np.array([low, np.where(spans[STOP] > 0, high, bins)]),
        period_ms=period_ms,
        parameters=parameters,
    )
