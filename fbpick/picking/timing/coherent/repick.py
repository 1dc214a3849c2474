"""Cuts the corridor out of the traces, times it, and applies the user's polarity and phase."""

import numpy as np

from fbpick.kernels.running import running_median
from fbpick.kernels.simd import LANES
from fbpick.picking.conditioning.recording import Piece, Recording
from fbpick.picking.conditioning.windows import Windows
from fbpick.picking.network import design
from fbpick.picking.network.views import Waveforms, cut_for_view, network_lines
from fbpick.picking.receiver_lines import bounds_among
from fbpick.picking.results import Arrivals, Corridor, flag_where
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.by_network import (
    Search,
    Timings,
    time_by_network,
    view_start_ms,
)
from fbpick.picking.timing.coherent.by_pilots import time_by_pilots
from fbpick.picking.timing.coherent.lobes import lobes_behind
from fbpick.picking.timing.measures import measure_arrivals
from fbpick.picks import Flag

_FEWEST_IN_A_GATHER = 3
# Hum is fitted on the view's start, which ends this many periods before the corridor's centre.
_QUIET_PERIODS = design.TIMING_PERIODS_BEFORE - 1.5


def pick_receiver_lines(
    recording: Recording, corridor: Corridor, first: Arrivals, settings: Settings
) -> Arrivals:
    """Pick the usable traces that have a corridor."""
    has_corridor = np.isfinite(corridor.centre_ms)
    parts = []
    for piece in recording.pieces:
        # Where some windows prove dead, cut again so that live traces are each other's neighbours.
        while len(traces := piece.among(recording.usable(settings) & has_corridor)):
            start_ms = view_start_ms(corridor.centre_ms[traces], settings)
            windows = cut_for_view(
                recording, piece, traces, start_ms, design.TIMING_PERIODS, settings, _QUIET_PERIODS
            )
            if windows.usable(settings).all():
                parts.append((traces, _pick_windows(recording, piece, windows, corridor, settings)))
                break
            recording = recording.flagged(windows.flags, traces)
    arrivals = first.with_traces(parts)
    return arrivals._replace(flags=arrivals.flags | recording.flags)


def _pick_windows(
    recording: Recording, piece: Piece, windows: Windows, corridor: Corridor, settings: Settings
) -> Arrivals:
    traces = windows.traces
    gathers = bounds_among(traces, piece.bounds)
    lines = np.union1d(network_lines(recording, traces), gathers)
    waveforms = Waveforms.of(windows, recording, settings, window_margin(windows, settings))
    search = _search(recording, waveforms, traces, corridor, lines, settings)
    found = _timings(recording, traces, waveforms, search, lines, settings)

    sign = np.where(found.positive < 0.5, -1.0, 1.0)
    polarity = _gather_polarities(found, gathers)
    is_noise = _is_noise_only(found, lines)
    is_reversed = (sign != polarity) & (found.probability > 0.5) & ~is_noise
    sign = np.where(is_reversed, -polarity, polarity)
    time_ms, moved = _on_wanted_lobe(waveforms, found.time_ms, sign, polarity, lines, settings)
    lobes = None
    if settings.needs_lobes:
        behind = lobes_behind(waveforms, time_ms, sign * moved, lines, settings)
        is_positive = polarity * moved > 0
        peak_ms = np.where(is_positive, behind.first_ms, behind.second_ms)
        trough_ms = np.where(is_positive, behind.second_ms, behind.first_ms)
        lobes = windows.samples_at(np.array([peak_ms, trough_ms, behind.crossing_ms]))

    time_ms = np.where(search.low_ms > search.high_ms, np.nan, time_ms)
    arrivals = measure_arrivals(windows, windows.samples_at(time_ms), settings, lobes)
    sizes = np.diff(gathers)
    flags = arrivals.flags | flag_where(Flag.REVERSED, is_reversed)
    flags |= flag_where(Flag.NOISY, is_noise)
    flags |= flag_where(Flag.NO_FIT, np.repeat(sizes < _FEWEST_IN_A_GATHER, sizes))
    return arrivals._replace(
        uncertainty_ms=found.uncertainty_ms,
        positive=found.positive,
        probability=found.probability,
        correlation=found.correlation,
        flags=flags,
    )


def window_margin(windows: Windows, settings: Settings) -> int:
    """The zeros on each side of a window, in samples: room for a frame at a record's very start."""
    return int((design.TIMING_PERIODS_BEFORE + 1) * settings.period_in(windows.dt_ms)) + 2 * LANES


def _timings(
    recording: Recording,
    traces: np.ndarray,
    waveforms: Waveforms,
    search: Search,
    lines: np.ndarray,
    settings: Settings,
) -> Timings:
    """Time large gathers by pilots. A network sees the rest, and what pilots serve badly."""
    offset_m = recording.batch.offset_m[traces]
    is_carried = recording.is_in_large_gather(settings)[traces]
    if not is_carried.any():
        return time_by_network(design.TIMING, waveforms, search, offset_m, lines, settings)
    found = np.empty((len(Timings._fields), len(traces)))
    is_left = ~is_carried
    noise_share = np.zeros(len(traces))
    rows = slice(None) if is_carried.all() else np.flatnonzero(is_carried)
    own_lines = bounds_among(np.flatnonzero(is_carried), lines)
    found[:, rows], is_left[rows], noise_share[rows] = time_by_pilots(
        waveforms.chosen(rows), search.chosen(rows), own_lines, settings
    )
    runs = np.union1d(lines, np.flatnonzero(np.diff(is_left)) + 1)
    sizes = np.diff(runs)
    is_noisy = np.add.reduceat(noise_share, runs[:-1]) > settings.parameters.match.noisy * sizes
    is_noisy = np.repeat(is_noisy, sizes)
    # The full network is the better where the waveform changes, but gains nothing in strong noise.
    for network, is_its in ((settings.model.lightest_timing, is_noisy), (design.TIMING, ~is_noisy)):
        if len(rows := np.flatnonzero(is_left & is_its)):
            own_lines = bounds_among(rows, runs)
            found[:, rows] = time_by_network(
                network,
                waveforms.chosen(rows),
                search.chosen(rows),
                offset_m[rows],
                own_lines,
                settings,
            )
    return Timings(*found)


def _search(
    recording: Recording,
    waveforms: Waveforms,
    traces: np.ndarray,
    corridor: Corridor,
    lines: np.ndarray,
    settings: Settings,
) -> Search:
    centre_ms = corridor.centre_ms[traces]
    low_ms = np.fmax(centre_ms - corridor.half_width_ms[traces], recording.earliest_ms[traces])
    high_ms = np.fmin(centre_ms + corridor.half_width_ms[traces], recording.latest_ms[traces])
    # On the trace at the source, the filter spreads energy to before the shot. A negative time is
    # therefore allowed only where a neighbour has one too, as after a late trigger.
    before_ms = np.roll(centre_ms, 1)
    after_ms = np.roll(centre_ms, -1)
    before_ms[lines[:-1]] = np.nan
    after_ms[lines[1:] - 1] = np.nan
    low_ms[(np.fmin(before_ms, after_ms) > 0) & (low_ms < settings.shot_ms) & (high_ms > 0)] = 0
    low_ms = np.maximum(low_ms, waveforms.first_ms)
    return Search(centre_ms, low_ms, np.minimum(high_ms, waveforms.last_ms))


def _gather_polarities(found: Timings, gathers: np.ndarray) -> np.ndarray:
    """On each trace, the sign that most of its gather's sure picks have."""
    votes = np.add.reduceat(found.probability * (2 * found.positive - 1), gathers[:-1])
    return np.repeat(np.where(votes < 0, -1.0, 1.0), np.diff(gathers))


def _on_wanted_lobe(
    waveforms: Waveforms,
    time_ms: np.ndarray,
    sign: np.ndarray,
    polarity: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    """Move the picks that the user's `polarity` or `side_lobe` overrules to a later lobe.

    Returns the times, and -1 where the new lobe has the other sign or else 1.
    """
    is_opposite = polarity != settings.polarities[0]
    if len(settings.polarities) > 1 or settings.config.pick.reversed_shots != "ignore":
        is_opposite[:] = False
    if is_opposite.any():
        behind = lobes_behind(waveforms, time_ms, sign, lines, settings)
        next_ms = behind.second_ms if settings.is_zero_phase else behind.crossing_ms
        time_ms = np.where(is_opposite, next_ms, time_ms)
    moved = np.where(is_opposite, -1.0, 1.0)
    if settings.side_lobe:
        share = np.empty(len(time_ms))
        behind = lobes_behind(waveforms, time_ms, sign * moved, lines, settings)
        running_median(behind.share, lines, 4, share)
        if (is_side_lobe := share < settings.side_lobe).any():
            later_ms = 2 * behind.second_ms - behind.first_ms
            later_ms = lobes_behind(waveforms, later_ms, sign * moved, lines, settings).first_ms
            time_ms = np.where(is_side_lobe, later_ms, time_ms)
    return time_ms, moved


def _is_noise_only(found: Timings, lines: np.ndarray) -> np.ndarray:
    """Whether a trace holds no arrival although its neighbours do."""
    usual = np.empty(len(found.presence))
    running_median(found.presence, lines, 3, usual)
    return (found.presence < 0.5) & (usual > 0.5)
