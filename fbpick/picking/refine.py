"""Stages 4 and 5 of the `coherent` method: pick within the corridor, a receiver line at a time."""

import numpy as np

from fbpick.kernels import coherent, onset
from fbpick.kernels.line import Wavelet
from fbpick.kernels.neighbours import running_mean
from fbpick.picking.detect import record_picks
from fbpick.picking.recording import usable
from fbpick.picking.state import Piece, Settings, State, whole_rows
from fbpick.picking.windows import HUM_CYCLES, Windows, cut_windows
from fbpick.picks import Flag

_ROWS_PER_PERIOD = 16.0
# Beyond the corridor: noise and the filter's settling before it, and the wavelet after it.
_BEFORE_PERIODS = 2.25
_AFTER_PERIODS = 1.5
# The start of the corridor is nearly always quiet too.
_QUIET_PERIODS = 0.5
# A pick is inconsistent if its waveform is this unlike its neighbours', its time this many
# standard deviations from theirs, their stack this faint, or its error over this many periods.
_LEAST_LIKENESS = 0.75
_LARGEST_MISFIT = 3.0
_LEAST_STRENGTH = 1.0
_LARGEST_ERROR_PERIODS = 0.125
# So is a lone clear pick among neighbours whose mean SNR is under this: noise makes those.
_LEAST_AROUND_DB = 12.0
# The start of a faint first lobe is a matter of judgement, however clean the trace.
_FAINT_LOBE_ERROR = 0.022
_VARIANCE_SHARE = 0.4
# A channel holds only noise if it has this share of its energy before the arrival too, and its SNR
# is this far under its neighbours'.
_NOISE_SHARE = 0.25
_NOISE_CONTRAST_DB = 8.0
_FEWEST_NEIGHBOURS = 3
# The wrong polarity lands on the second lobe, just behind the first, or else on noise.
_STRENGTH_WEIGHT = 0.07


def refine(piece: Piece, lines: np.ndarray, settings: Settings) -> None:
    """Pick the piece's traces that have a corridor."""
    windows = _corridor_windows(piece, settings)
    if windows is None:
        return
    state, traces, period = piece.state, windows.traces, settings.period_in(windows.row_ms)
    lines = np.unique(np.searchsorted(traces + piece.rows.start, lines))
    guides = _guides(state, windows, lines, settings)
    is_barred = guides[coherent.LOW] > guides[coherent.HIGH]
    guides.clip(0, windows.tiles.shape[1] - 1, out=guides)
    reach = whole_rows(settings.width_ms / 2, windows.row_ms, most=windows.tiles.shape[1])
    trials = np.empty((len(settings.polarities), coherent.RESULTS, len(traces)))
    for sign, found in zip(settings.polarities, trials, strict=True):
        wavelet = Wavelet(period, sign, period * settings.lead_ms / settings.period_ms)
        coherent.pick_lines(
            windows.tiles, guides, lines, wavelet, reach, settings.needs_lobes, found
        )
    doubts = trials[:, onset.PRECURSOR].clip(0, 1) * (not settings.is_zero_phase)
    doubts -= _STRENGTH_WEIGHT * trials[:, coherent.STRENGTH].clip(0)
    is_negative = np.full(len(traces), settings.polarities[0] < 0)
    if len(trials) > 1:
        gathers = np.searchsorted(piece.bounds, traces, side="right")
        is_negative = np.bincount(gathers, np.sign(doubts[0] - doubts[1]))[gathers] > 0
        found = np.where(is_negative, trials[1], trials[0])
    record_picks(piece, windows, np.where(is_barred, np.nan, found[onset.PLACE]), settings)
    if settings.needs_lobes:
        lobes_ms = windows.times_at(found[onset.FIRST_LOBE : onset.TIMINGS])
        lobes_ms = np.where(is_negative, lobes_ms[::-1], lobes_ms)
        state.peak_ms[traces], state.crossing_ms[traces], state.trough_ms[traces] = lobes_ms
    faintness = _FAINT_LOBE_ERROR / np.maximum(found[onset.HEIGHT], 0.3) ** 1.5
    variance = _VARIANCE_SHARE * found[onset.VARIANCE] + faintness**2
    state.uncertainty_ms[traces] = settings.period_ms * np.sqrt(variance)
    state.polarity_doubt[traces] = doubts[0]
    state.flags[traces] |= _flags(found, state.snr_db[traces], lines)


def _guides(state: State, windows: Windows, lines: np.ndarray, settings: Settings) -> np.ndarray:
    traces, half_ms = windows.traces, settings.width_ms / 2
    centre_ms = state.centre_ms[traces]
    low_ms = np.fmax(centre_ms - half_ms, state.earliest_ms[traces])
    high_ms = np.fmin(centre_ms + half_ms, state.latest_ms[traces])
    # Filtering smears the blow on the trace at the source to before the shot. That is believed
    # only where a neighbour, too, shows that the trigger was late.
    before_ms, after_ms = np.roll(centre_ms, 1), np.roll(centre_ms, -1)
    before_ms[lines[:-1]] = after_ms[lines[1:] - 1] = np.nan
    low_ms[(np.fmin(before_ms, after_ms) > 0) & (low_ms < settings.shot_ms) & (high_ms > 0)] = 0
    guides = np.empty((coherent.GUIDES, len(traces)))
    guides[coherent.FIRST] = windows.by_trace(windows.spans[:, 0])
    guides[coherent.LOW] = np.maximum(windows.rows_at(low_ms), guides[coherent.FIRST])
    guides[coherent.HIGH] = np.minimum(
        windows.rows_at(high_ms), windows.by_trace(windows.spans[:, 1]) - 1
    )
    guides[coherent.CENTRE] = windows.rows_at(centre_ms)
    return guides


def _flags(found: np.ndarray, snr_db: np.ndarray, lines: np.ndarray) -> np.ndarray:
    around_db, sizes = np.empty(len(snr_db)), np.diff(lines)
    running_mean(snr_db, lines, 2, np.inf, around_db)
    is_unlike = found[coherent.LIKENESS] < _LEAST_LIKENESS
    is_noisy = is_unlike & (found[coherent.NOISE] > _NOISE_SHARE)
    is_noisy &= around_db > snr_db + _NOISE_CONTRAST_DB
    is_inconsistent = (
        is_unlike
        | (around_db < _LEAST_AROUND_DB)
        | (found[coherent.MISFIT] > _LARGEST_MISFIT)
        | (found[coherent.STRENGTH] < _LEAST_STRENGTH)
        | (found[onset.VARIANCE] > _LARGEST_ERROR_PERIODS**2)
    )
    return (
        is_noisy * np.uint16(Flag.NOISY)
        | (is_inconsistent & ~is_noisy) * np.uint16(Flag.INCONSISTENT)
        | ((found[coherent.GAIN] < 0) & ~is_unlike) * np.uint16(Flag.REVERSED)
        | np.repeat(sizes < _FEWEST_NEIGHBOURS, sizes) * np.uint16(Flag.NO_FIT)
    )


def _corridor_windows(piece: Piece, settings: Settings) -> Windows | None:
    """Cut them again if some prove dead, so that live traces are each other's neighbours."""
    state, period_ms, dt_ms = piece.state, settings.period_ms, piece.batch.dt_ms
    step = whole_rows(period_ms / _ROWS_PER_PERIOD, dt_ms, most=piece.samples.count)
    noise_ms, hum_hz = _BEFORE_PERIODS * period_ms, settings.config.condition.hum_hz
    if not isinstance(hum_hz, str):
        noise_ms = min(max(noise_ms, HUM_CYCLES * 1e3 / hum_hz), 3 * noise_ms)
    before_ms = noise_ms + settings.width_ms / 2 + settings.lead_ms
    length_ms = before_ms + settings.width_ms / 2 + _AFTER_PERIODS * period_ms
    while len(traces := np.flatnonzero(usable(state, settings) & np.isfinite(state.centre_ms))):
        start_ms = state.centre_ms[traces] - before_ms
        quiet_ms = start_ms + noise_ms + _QUIET_PERIODS * period_ms
        windows = cut_windows(piece, traces, settings, step, (start_ms, length_ms), quiet_ms)
        if usable(state, settings)[traces].all():
            return windows
    return None
