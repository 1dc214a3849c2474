"""Cuts the corridor out of the traces, runs `line_picker` on it, and turns the result into times."""

import numpy as np

from fbpick.kernels.tiles import FIRST, STOP
from fbpick.picking.conditioning.recording import Piece, Recording
from fbpick.picking.conditioning.windows import Windows, cut_windows
from fbpick.picking.quality.coherence import coherence_flags, coherent_uncertainty
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picking.timing.coherent.line import Search, Timings, Wavelet
from fbpick.picking.timing.coherent.line_picker import pick_lines
from fbpick.picking.timing.measures import measure_arrivals

# Decimating to about this keeps over twice the band's Nyquist rate.
_SAMPLES_PER_PERIOD = 16


def pick_receiver_lines(
    recording: Recording, corridor: Corridor, first: Arrivals, settings: Settings
) -> Arrivals:
    """Pick the usable traces that have a corridor."""
    parts, has_corridor = [], np.isfinite(corridor.centre_ms)
    for piece in recording.pieces:
        # Where some windows prove dead, cut again so that live traces are each other's neighbours.
        while len(traces := piece.among(recording.usable(settings) & has_corridor)):
            windows = _corridor_windows(recording, piece, traces, corridor, settings)
            if windows.usable(settings).all():
                parts.append((traces, _pick_windows(recording, piece, windows, corridor, settings)))
                break
            recording = recording.flagged(windows.flags, traces)
    arrivals = first.with_traces(parts)
    return arrivals._replace(flags=arrivals.flags | recording.flags)


def _corridor_windows(
    recording: Recording, piece: Piece, traces: np.ndarray, corridor: Corridor, settings: Settings
) -> Windows:
    batch, period_ms, repick = recording.batch, settings.period_ms, settings.parameters.repick
    step = whole_steps(period_ms / _SAMPLES_PER_PERIOD, batch.dt_ms, most=batch.samples)
    noise_ms, hum_hz = repick.before * period_ms, settings.config.condition.hum_hz
    if not isinstance(hum_hz, str):
        hum_ms = settings.parameters.hum.fit_cycles * 1e3 / hum_hz
        noise_ms = min(max(noise_ms, hum_ms), 3 * noise_ms)
    before_ms = noise_ms + settings.width_ms / 2 + settings.lead_ms
    start_ms = corridor.centre_ms[traces] - before_ms
    span_ms = (start_ms, before_ms + settings.width_ms / 2 + repick.after * period_ms)
    quiet_ms = start_ms + noise_ms
    return cut_windows(
        recording, piece, traces, settings, step=step, span_ms=span_ms, quiet_ms=quiet_ms
    )


def _pick_windows(
    recording: Recording, piece: Piece, windows: Windows, corridor: Corridor, settings: Settings
) -> Arrivals:
    lines = np.unique(np.searchsorted(windows.traces, recording.lines))
    search = _search(recording, windows, corridor, lines, settings)
    trials = [time_lines(windows, search, lines, sign, settings) for sign in settings.polarities]
    misfits = [_polarity_misfit(trial, settings) for trial in trials]
    found, is_negative = trials[0], np.full(len(windows.traces), settings.polarities[0] < 0)
    if len(trials) > 1:  # each gather's traces vote
        gathers = np.searchsorted(piece.bounds, windows.traces, side="right")
        is_negative = np.bincount(gathers, np.sign(misfits[0] - misfits[1]))[gathers] > 0
        found = Timings(*np.where(is_negative, trials[1], trials[0]))
    lobes = None
    if settings.needs_lobes:
        peak = np.where(is_negative, found.second_lobe, found.first_lobe)
        trough = np.where(is_negative, found.first_lobe, found.second_lobe)
        lobes = np.array([peak, trough, found.crossing])
    picks = np.where(search.low > search.high, np.nan, found.arrival)
    arrivals = measure_arrivals(windows, picks, settings, lobes)
    return arrivals._replace(
        uncertainty_ms=coherent_uncertainty(found, settings),
        polarity_misfit=misfits[0],
        flags=arrivals.flags | coherence_flags(found, arrivals.snr_db, lines, settings),
    )


def _search(
    recording: Recording,
    windows: Windows,
    corridor: Corridor,
    lines: np.ndarray,
    settings: Settings,
) -> Search:
    traces, half_ms = windows.traces, corridor.half_width_ms[windows.traces]
    centre_ms = corridor.centre_ms[traces]
    low_ms = np.fmax(centre_ms - half_ms, recording.earliest_ms[traces])
    high_ms = np.fmin(centre_ms + half_ms, recording.latest_ms[traces])
    # On the trace at the source, the filter spreads energy to before the shot. A negative time is
    # therefore allowed only where a neighbour has one too, as after a late trigger.
    before_ms, after_ms = np.roll(centre_ms, 1), np.roll(centre_ms, -1)
    before_ms[lines[:-1]] = after_ms[lines[1:] - 1] = np.nan
    low_ms[(np.fmin(before_ms, after_ms) > 0) & (low_ms < settings.shot_ms) & (high_ms > 0)] = 0
    first = windows.by_trace(windows.spans[:, FIRST]).astype(np.float64)
    last = windows.by_trace(windows.spans[:, STOP]) - 1
    return Search(
        first=first,
        low=np.maximum(windows.samples_at(low_ms), first),
        high=np.minimum(windows.samples_at(high_ms), last),
        centre=windows.samples_at(centre_ms),
    )


def time_lines(
    windows: Windows, search: Search, lines: np.ndarray, polarity: float, settings: Settings
) -> Timings:
    """Time the windows of each run of traces in `lines`, for a first lobe of this sign."""
    period, length = settings.period_in(windows.dt_ms), windows.tiles.shape[1]
    found = Timings(*np.zeros((len(Timings._fields), len(windows.traces))))
    parameters = settings.parameters
    pick_lines(
        windows.tiles,
        Search(*np.clip(search, 0, length - 1)),
        lines,
        Wavelet(
            period, polarity, period * settings.lead_ms / settings.period_ms, settings.side_lobe
        ),
        whole_steps(settings.width_ms / 2, windows.dt_ms, most=length),
        settings.needs_lobes,
        parameters.flatten,
        parameters.first_lobe,
        parameters.onset,
        parameters.shrinkage,
        parameters.earlier,
        found,
    )
    return found


def _polarity_misfit(found: Timings, settings: Settings) -> np.ndarray:
    """The wrong polarity lands on the second lobe, behind an opposite one, or else on noise."""
    precursor = found.precursor.clip(0, 1) * (not settings.is_zero_phase)
    return precursor - settings.parameters.polarity.score_weight * found.score.clip(0)
