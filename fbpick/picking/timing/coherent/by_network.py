"""Times traces, or stacks of them, with a timing network."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.picking.network.design import (
    REVERSED,
    TIMING,
    TIMING_PERIODS,
    TIMING_PERIODS_BEFORE,
    Design,
)
from fbpick.picking.network.verdicts import Verdicts, ask_network
from fbpick.picking.network.views import Layout, Waveforms
from fbpick.picking.quality.confidence import logistic
from fbpick.picking.settings import Settings

# Two adjacent lobes start half a period apart, so a quarter on each side holds one of them.
_LOBE_PERIODS = 1 / 4
_LOBE_BINS = TIMING.bins_per_period // 4
# The spread is taken over this many periods to each side, or over the corridor if that is narrower.
_SPREAD_PERIODS = 1.5
# Whole lines are taken until they have this many traces: 12 MB of inputs and outputs.
_TRACES_AT_ONCE = 2048


class Search(NamedTuple):
    """Where each trace's arrival may be."""

    centre_ms: np.ndarray  # of the corridor
    low_ms: np.ndarray  # the earliest and latest time for a pick
    high_ms: np.ndarray

    def chosen(self, rows: np.ndarray | slice) -> "Search":
        """For some of the traces."""
        return Search(*(column[rows] for column in self))


class Timings(NamedTuple):
    """Arrays have one entry for each trace."""

    time_ms: np.ndarray
    uncertainty_ms: np.ndarray
    probability: np.ndarray  # that the first break is within a quarter period of the time
    presence: np.ndarray  # the probability that the view holds a first break at all
    positive: np.ndarray  # the probability that the picked lobe is positive
    correlation: np.ndarray  # with the pilot that the time was carried from; NaN for none


def view_start_ms(centre_ms: np.ndarray, settings: Settings) -> np.ndarray:
    """Where the timing network's view of a corridor begins."""
    return centre_ms - TIMING_PERIODS_BEFORE * settings.period_ms


def time_by_network(
    design: Design,
    waveforms: Waveforms,
    search: Search,
    offset_m: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
    is_flat: bool = False,
) -> Timings:
    """The most probable lobe within each trace's limits, and the mean time of its probability."""
    cuts = lines[np.searchsorted(lines, np.arange(0, lines[-1], _TRACES_AT_ONCE))]
    parts = []
    for start, stop in pairwise(np.union1d(cuts, lines[-1:])):
        rows = slice(start, stop)
        own_lines = lines[(lines >= start) & (lines <= stop)] - start
        start_ms = view_start_ms(search.centre_ms[rows], settings)
        layout = Layout(start_ms, TIMING_PERIODS, offset_m[rows], own_lines, is_flat)
        verdicts = ask_network(design, waveforms.chosen(rows), layout, settings)
        parts.append(_read_timings(verdicts, search.chosen(rows), settings))
    return Timings(*map(np.concatenate, zip(*parts, strict=True)))


def _read_timings(verdicts: Verdicts, search: Search, settings: Settings) -> Timings:
    start_ms = verdicts.start_ms
    bins = np.empty(len(start_ms))
    low = verdicts.bins_at(search.low_ms)
    high = verdicts.bins_at(search.high_ms)
    likeliest_bins(verdicts.probability, low, high, _LOBE_BINS, bins)
    time_ms = start_ms + bins * verdicts.bin_ms
    for _ in range(2):
        time_ms = verdicts.around(time_ms, _LOBE_PERIODS).mean_ms
    time_ms = np.clip(time_ms, search.low_ms, search.high_ms)
    wide = verdicts.around(
        time_ms, min(_SPREAD_PERIODS, settings.width_ms / 2 / settings.period_ms)
    )
    upright = logistic(-verdicts.output_at(REVERSED, time_ms))
    return Timings(
        time_ms=time_ms,
        uncertainty_ms=np.hypot(wide.spread_ms, wide.mean_ms - time_ms),
        probability=verdicts.around(time_ms, _LOBE_PERIODS).probability,
        presence=verdicts.probability.sum(axis=1, dtype=float),
        positive=np.where(verdicts.sign > 0, upright, 1 - upright),
        correlation=np.full(len(time_ms), np.nan),
    )


@serial_kernel
def likeliest_bins(
    probability: np.ndarray, low: np.ndarray, high: np.ndarray, reach: int, out: np.ndarray
) -> None:
    """The bin from `low` to `high` with the most probability under a triangle `reach` to each side."""
    last = probability.shape[1] - 1
    for trace in range(len(out)):
        first = int(min(max(np.floor(low[trace]), 0.0), last))
        best = -1.0
        for centre in range(first, int(min(max(np.ceil(high[trace]), first), last)) + 1):
            summed = 0.0
            for time_bin in range(max(centre - reach + 1, 0), min(centre + reach, last + 1)):
                share = probability[trace, np.uint64(time_bin)]
                summed += share * (reach - abs(time_bin - centre))
            if summed > best:
                best = summed
                out[trace] = centre
