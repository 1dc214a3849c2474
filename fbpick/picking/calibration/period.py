"""Measures the dominant period of the first arrivals, and the noise below their band."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fbpick.picking.calibration.spectra import arrival_periods
from fbpick.picking.calibration.trial import tracked, trial_settings
from fbpick.picking.conditioning.recording import Piece, Recording
from fbpick.picking.conditioning.windows import cut_windows
from fbpick.picking.parameters import Group
from fbpick.picking.results import Corridor
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch

MOST_SPECTRA = 256
_SHORTEST_PERIOD_SAMPLES = 4
_ROUNDS = 3


class Spectrum(NamedTuple):
    """Where in frequency the arrivals stand out."""

    period_ms: float
    low_cut: float  # in multiples of the dominant frequency


class _Onsets(NamedTuple):
    """Measures around some rough onsets. Each may leave out traces that cannot give it."""

    periods_ms: np.ndarray
    clarity: np.ndarray  # the log ratio of the energies after and before
    rumble: np.ndarray  # the log ratio of the noise before and after the tracker's low cut


def estimate_spectrum(batches: list[Batch], settings: Settings, period_ms: float) -> Spectrum:
    """Track with a rough period, measure the period there, and repeat. A given period is kept."""
    rule, band = settings.parameters.period, settings.parameters.band
    dt_ms, onsets = batches[0].dt_ms, _onsets(batches, settings, period_ms)
    if settings.config.pick.period_ms == "auto":
        # Low-frequency noise can set the rough period, and no arrival then stands out at it.
        is_unclear = _mean(onsets.clarity) < rule.clear_onset
        for shorter_ms in period_ms / rule.shorter ** np.arange(1, 3):
            if is_unclear and shorter_ms > rule.shorter * 2 * dt_ms:
                other = _onsets(batches, settings, float(shorter_ms))
                if _mean(other.clarity) > _mean(onsets.clarity):
                    onsets, period_ms = other, float(shorter_ms)
        for left in reversed(range(_ROUNDS)):
            tried_ms, period_ms = period_ms, middle_period_ms([onsets.periods_ms], period_ms, dt_ms)
            if not left or abs(period_ms - tried_ms) < rule.settled * tried_ms:
                break
            onsets = _onsets(batches, settings, period_ms)
    rise = _rumble_share(onsets.rumble, band) * (settings.parameters.panel.low_cut - band.low_cut)
    return Spectrum(period_ms, round(band.low_cut + rise, 2))


def middle_period_ms(periods_ms: Iterable[np.ndarray], otherwise_ms: float, dt_ms: float) -> float:
    """The median of some periods, if there are any."""
    joined = np.concatenate(list(periods_ms))
    return settled_period_ms(float(np.median(joined)) if len(joined) else otherwise_ms, dt_ms)


def settled_period_ms(period_ms: float, dt_ms: float) -> float:
    """At least four samples, and rounded to a tenth of one so that rounding errors move no pick."""
    return max(round(period_ms / dt_ms, 1), _SHORTEST_PERIOD_SAMPLES) * dt_ms


def _onsets(batches: list[Batch], settings: Settings, period_ms: float) -> _Onsets:
    trial = trial_settings(settings, period_ms)
    parts = [
        _around_onsets(recording, piece, corridor, trial)
        for recording, corridor in tracked(batches, trial)
        for piece in recording.pieces
    ]
    return _Onsets(*map(np.concatenate, zip(*parts, strict=True)))


def _around_onsets(
    recording: Recording, piece: Piece, corridor: Corridor, settings: Settings
) -> _Onsets:
    period_ms, rule, band = settings.period_ms, settings.parameters.period, settings.parameters.band
    traces = piece.among(recording.usable(settings) & np.isfinite(corridor.centre_ms))
    traces = traces[:: len(traces) // MOST_SPECTRA + 1]
    if not len(traces):
        return _Onsets(*np.empty((3, 0)))
    panel = settings.parameters.panel
    onset_ms = corridor.centre_ms[traces] - settings.lead_ms
    span_ms, quiet_ms = (onset_ms - 3 * period_ms, 6 * period_ms), onset_ms - period_ms / 2
    wide, narrow = (
        cut_windows(
            recording, piece, traces, settings, span_ms=span_ms, quiet_ms=quiet_ms, narrowed=cuts
        )
        for cuts in ((band.low_cut, panel.high_cut), (panel.low_cut, panel.high_cut))
    )
    onsets, period = wide.samples_at(onset_ms), period_ms / wide.dt_ms
    samples, cut = wide.as_traces(), narrow.as_traces()
    after = (np.arange(samples.shape[1]) - onsets[:, None]) / period
    is_noise, is_signal = after < -1, (after >= 0) & (after < 1)
    noise, cut_noise, cut_signal = (
        np.sum(part**2, axis=1, where=chosen) / np.maximum(chosen.sum(axis=1), 1)
        for part, chosen in ((samples, is_noise), (cut, is_noise), (cut, is_signal))
    )
    has_both = (cut_noise > 0) & (cut_signal > 0) & (2 * onsets > 3 * period)
    clarity, rumble = (np.log(part[has_both] / cut_noise[has_both]) for part in (cut_signal, noise))
    samples = samples + (cut - samples) * _rumble_share(rumble, band)
    return _Onsets(arrival_periods(samples, onsets, period, rule) * wide.dt_ms, clarity, rumble)


def _rumble_share(rumble: np.ndarray, band: Group) -> float:
    """How far, from 0 to 1, the low cut should rise toward the tracker's."""
    return min(max((_mean(rumble) - band.rumble) / band.rumble_range, 0), 1)


def _mean(values: np.ndarray) -> float:
    return float(values.sum()) / max(len(values), 1)
