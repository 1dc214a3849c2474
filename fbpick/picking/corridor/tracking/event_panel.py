"""Asks the event network where the first arrival is, and finds the best path through its answer."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels import viterbi
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.network.design import EVENT, POSITION_STEP
from fbpick.picking.network.verdicts import Verdicts, ask_network
from fbpick.picking.network.views import Layout, Waveforms, waveforms_for_view
from fbpick.picking.settings import Settings

# A longer record is searched only this far, which bounds the memory that a trace takes.
MOST_PERIODS = 2048
# The length of a stretch around an expected time, and its part before that time.
SHORT_PERIODS = 20
PERIODS_BEFORE = 12
_PERIOD_STEP = POSITION_STEP // EVENT.positions_per_period


class Stretch(NamedTuple):
    """The part of each of a batch's traces that is looked at."""

    start_ms: np.ndarray
    periods: int


class EventPanel(NamedTuple):
    """The event network's verdicts on some lines of a batch's traces."""

    traces: np.ndarray  # indices into the batch
    lines: np.ndarray  # bounds of the runs of `traces` that the network took for neighbours
    waveforms: Waveforms
    verdicts: Verdicts
    flags: np.ndarray  # the damage that reading the traces showed
    earliest_ms: np.ndarray  # a path stays within these times
    latest_ms: np.ndarray

    def bin_times_ms(self) -> np.ndarray:
        """The time of every bin, as `[trace, bin]`."""
        bins = np.arange(self.verdicts.probability.shape[1], dtype=np.float32)
        return self.verdicts.start_ms[:, None].astype(np.float32) + self.verdicts.bin_ms * bins

    def scores(self, settings: Settings) -> np.ndarray:
        """Log probabilities, with a floor so that a path can cross traces that show nothing."""
        floor = np.float32(settings.parameters.path.least_probability)
        return np.log1p(self.verdicts.probability / floor)

    def best_path(
        self, scores: np.ndarray, step_ms: np.ndarray | float, cost: float, settings: Settings
    ) -> np.ndarray:
        """The times of the Viterbi path along each line.

        Each trace is expected `step_ms` later than the one before, and pays `cost` for each period
        that it is off.
        """
        verdicts = self.verdicts
        last = scores.shape[1] - 1
        steps = np.empty((len(self.traces), viterbi.STEP_COLUMNS))
        shift_ms = verdicts.start_ms - np.roll(verdicts.start_ms, 1) - step_ms
        steps[:, viterbi.SHIFT] = np.clip(shift_ms / verdicts.bin_ms, -last, last)
        steps[:, viterbi.COST] = cost / EVENT.bins_per_period
        low = np.clip(verdicts.bins_at(self.earliest_ms) - 0.5, 0, last)
        steps[:, viterbi.LOW] = low
        steps[:, viterbi.HIGH] = np.maximum(verdicts.bins_at(self.latest_ms) + 0.5, low + 1)
        bins = np.empty(len(steps))
        viterbi.best_paths(scores, steps, self.lines, settings.parameters.path.jump_cap, bins)
        return verdicts.start_ms + bins * verdicts.bin_ms


def view_periods(length_ms: float, settings: Settings) -> int:
    """The length of the shortest view that holds this much time."""
    periods = min(length_ms / settings.period_ms, MOST_PERIODS)
    return max(int(np.ceil(round(periods / _PERIOD_STEP, 6))), 1) * _PERIOD_STEP


def whole_records(recording: Recording, settings: Settings) -> Stretch:
    """The stretch that holds every trace whole."""
    batch = recording.batch
    periods = view_periods(batch.samples * batch.dt_ms, settings)
    start_ms = batch.headers["delay_ms"]
    if periods == MOST_PERIODS:
        lead_ms = settings.parameters.view.before_bound * settings.period_ms
        start_ms = np.fmax(start_ms, recording.earliest_ms - lead_ms)
    return Stretch(start_ms, periods)


def around(expected_ms: np.ndarray, settings: Settings) -> Stretch:
    """A short stretch around the time at which each trace's arrival is expected."""
    return Stretch(expected_ms - PERIODS_BEFORE * settings.period_ms, SHORT_PERIODS)


def event_panel(
    recording: Recording, traces: np.ndarray, layout: Layout, settings: Settings
) -> EventPanel:
    """Look at these traces. The layout has one entry for each of them."""
    waveforms, flags = waveforms_for_view(
        recording, traces, layout.start_ms, layout.periods, settings
    )
    return panel_of(recording, traces, waveforms, flags, layout, settings)


def panel_of(
    recording: Recording,
    traces: np.ndarray,
    waveforms: Waveforms,
    flags: np.ndarray,
    layout: Layout,
    settings: Settings,
) -> EventPanel:
    """Look at waveforms that stand for these traces."""
    batch = recording.batch
    verdicts = ask_network(EVENT, waveforms, layout, settings)
    delay_ms = batch.headers["delay_ms"][traces]
    end_ms = delay_ms + batch.samples * batch.dt_ms
    earliest_ms = np.fmax(recording.earliest_ms[traces], delay_ms)
    latest_ms = np.fmin(recording.latest_ms[traces], end_ms)
    return EventPanel(traces, layout.lines, waveforms, verdicts, flags, earliest_ms, latest_ms)
