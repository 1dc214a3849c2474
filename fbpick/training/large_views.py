"""Cuts from a simulated line the views that the light network has of a large gather."""

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.network.design import SIGNED_INPUTS, TIMING, TIMING_PERIODS
from fbpick.picking.network.views import Layout, Waveforms, cut_for_view
from fbpick.picking.receiver_lines import equal_groups
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.by_network import Search, view_start_ms
from fbpick.picking.timing.coherent.by_pilots import stacked_pilots
from fbpick.picking.timing.coherent.repick import window_margin
from fbpick.training.examples import (
    Example,
    drawn_corridor,
    filled_times,
    opened,
    viewed,
)
from fbpick.training.labelled import Labelled
from fbpick.training.simulator.dense import densified
from fbpick.training.simulator.draws import Draws

# How many traces stand in place of each simulated one, and how many make a pilot.
_PILOT_FOLDS = (1, 2, 3, 5)
_PILOT_TRACES = (4, 8, 16, 20)


def _denser(draws: Draws, gather: Labelled, fold: int, snr: float) -> tuple[Labelled, Recording]:
    dense = densified(draws, gather, filled_times(gather), fold, snr)
    return dense, opened(dense)


def trace_example(draws: Draws, gather: Labelled, _: Recording) -> Example:
    """Noisy single traces along a corridor."""
    gather, recording = _denser(draws, gather, 1, snr=draws.scale(0.8, 8))
    settings, polarity, centre_ms = drawn_corridor(draws, gather, is_calibrating=False)
    waveforms = _along_corridor(recording, centre_ms, settings)
    lines = np.array([0, len(centre_ms)])
    start_ms = view_start_ms(centre_ms, settings)
    layout = Layout(start_ms, TIMING_PERIODS, gather.batch.offset_m, lines)
    example = viewed(TIMING, waveforms, layout, gather.time_ms, gather, settings)
    example.inputs[..., :SIGNED_INPUTS] *= polarity
    return example


def pilot_example(draws: Draws, gather: Labelled, recording: Recording) -> Example:
    """Pilots along a corridor. Their true times are unknown, since each is lined up as it is stacked."""
    fold = int(draws.choice(_PILOT_FOLDS))
    if fold > 1:
        gather, recording = _denser(draws, gather, fold, snr=draws.scale(0.5, 100))
    settings, polarity, centre_ms = drawn_corridor(draws, gather, is_calibrating=False)
    waveforms = _along_corridor(recording, centre_ms, settings)
    lines = np.array([0, len(centre_ms)])
    groups = equal_groups(lines, min(draws.choice(_PILOT_TRACES), len(centre_ms) // 3))
    search = Search(centre_ms, centre_ms, centre_ms)
    pilots, limits = stacked_pilots(waveforms, search, groups, lines, settings)
    unknown = np.full(len(pilots.samples), np.nan)
    start_ms = view_start_ms(limits.centre_ms, settings)
    layout = Layout(start_ms, TIMING_PERIODS, unknown, np.array([0, len(unknown)]), is_flat=True)
    example = viewed(TIMING, pilots, layout, unknown, gather, settings, groups[:-1])
    example.inputs[..., :SIGNED_INPUTS] *= polarity
    return example


def _along_corridor(recording: Recording, centre_ms: np.ndarray, settings: Settings) -> Waveforms:
    piece = next(iter(recording.pieces))
    start_ms = view_start_ms(centre_ms, settings)
    traces = np.arange(len(centre_ms))
    windows = cut_for_view(recording, piece, traces, start_ms, TIMING_PERIODS, settings)
    return Waveforms.of(windows, recording, settings, window_margin(windows, settings))
