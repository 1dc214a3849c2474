"""Measures the first arrivals of sampled gathers, by trial runs of the default stages."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fbpick.batch import Batch
from fbpick.config.schema import Config, updated
from fbpick.picking import spectra
from fbpick.picking.lengths import LOW_CUT, with_period
from fbpick.picking.lines import line_bounds
from fbpick.picking.recording import Recording, usable
from fbpick.picking.refine import refine
from fbpick.picking.state import Piece, Settings
from fbpick.picking.track import track
from fbpick.picking.windows import cut_windows

_SHORTEST_PERIOD_SAMPLES = 4
MOST_SPECTRA = 256
_PERIOD_ROUNDS = 3
_SETTLED_SHARE = 0.05
# Unless the onsets average this log ratio of energies, periods this many times shorter are tried.
_CLEAR = 2.5
_SHORTER = 3.0
# Bands, in multiples of the dominant frequency. Noise outside the wide one would drag the period away.
_WIDE_LOW_CUT = 0.2
_WIDE_HIGH_CUT = 2.5
_HIGHEST_LOW_CUT = 0.6
# The low cut rises to its highest as that takes from this log ratio of the noise to this much more.
_RUMBLE = 0.7
_RUMBLE_RANGE = 0.6
# Polarity is settled for each gather where this many of them, or this share, clearly vote each way.
_CLEAR_VOTE = 0.6
_MIXED_GATHERS = 2
_MIXED_SHARE = 0.25


class Spectrum(NamedTuple):
    """Where in frequency the arrivals stand out."""

    period_ms: float
    low_cut: float  # in multiples of the dominant frequency


class Trial(NamedTuple):
    """What picking the sample shows."""

    polarity: str
    first_lobe_ms: float  # from the onset to the first zero crossing
    spread_ms: float  # how far nearly all picks are from the corridor's centre


class _Onsets(NamedTuple):
    """Measures around some rough onsets. Each may leave out traces that cannot give it."""

    periods_ms: np.ndarray
    clarity: np.ndarray  # the log ratio of the energies after and before
    rumble: np.ndarray  # the log ratio of the noise that the highest low cut takes


def estimate_spectrum(batches: list[Batch], config: Config, period_ms: float) -> Spectrum:
    """Close in on the arrivals from a rough period, which stands if the config gives it."""
    dt_ms, onsets = batches[0].dt_ms, _onsets(batches, config, period_ms)
    if config.pick.period_ms == "auto":
        # Rumble can rule whole traces, and then nothing stands out at their period.
        is_unclear = _mean(onsets.clarity) < _CLEAR
        for shorter_ms in period_ms / _SHORTER ** np.arange(1, 3):
            if is_unclear and shorter_ms > _SHORTER * 2 * dt_ms:
                other = _onsets(batches, config, float(shorter_ms))
                if _mean(other.clarity) > _mean(onsets.clarity):
                    onsets, period_ms = other, float(shorter_ms)
        for left in reversed(range(_PERIOD_ROUNDS)):
            tried_ms, period_ms = period_ms, middle_period_ms([onsets.periods_ms], period_ms, dt_ms)
            if not left or abs(period_ms - tried_ms) < _SETTLED_SHARE * tried_ms:
                break
            onsets = _onsets(batches, config, period_ms)
    low_cut = LOW_CUT + _rumble_share(onsets.rumble) * (_HIGHEST_LOW_CUT - LOW_CUT)
    return Spectrum(period_ms, round(low_cut, 2))


def middle_period_ms(periods_ms: Iterable[np.ndarray], otherwise_ms: float, dt_ms: float) -> float:
    """The median of some periods, if there are any."""
    joined = np.concatenate(list(periods_ms))
    return settled_period_ms(float(np.median(joined)) if len(joined) else otherwise_ms, dt_ms)


def settled_period_ms(period_ms: float, dt_ms: float) -> float:
    """Long enough for the sampling, and rounded so that amplitudes' last digits reach no pick."""
    return max(round(period_ms / dt_ms, 1), _SHORTEST_PERIOD_SAMPLES) * dt_ms


def try_polarities(batches: list[Batch], config: Config, spectrum: Spectrum) -> Trial:
    """Pick with each polarity, and let the traces vote."""
    trials = [_trial_settings(config, spectrum, name) for name in ("positive", "negative")]
    columns, votes = [], []
    for recording, lines in _tracked(batches, trials[0]):
        state, bounds, found = recording.state, recording.batch.bounds, []
        for settings in trials:
            for piece in recording.pieces():
                refine(piece, lines, settings)
            time_ms = np.where(state.snr_db >= config.quality.good_snr_db, state.time_ms, np.nan)
            lobe_ms, miss_ms = state.crossing_ms - time_ms, np.abs(time_ms - state.centre_ms)
            found.append([state.polarity_doubt.copy(), lobe_ms, miss_ms])
        columns.append(np.array(found))
        for_positive = np.nan_to_num(np.sign(found[1][0] - found[0][0]))
        votes.append(np.add.reduceat(for_positive, bounds[:-1]) / np.diff(bounds))
    vote = np.concatenate(votes)
    is_negative = vote.sum() < 0
    if config.pick.polarity in ("positive", "negative"):
        is_negative = config.pick.polarity == "negative"
    _, lobe_ms, miss_ms = np.concatenate(columns, axis=2)[int(is_negative)]
    fewer = min(np.sum(vote > _CLEAR_VOTE), np.sum(vote < -_CLEAR_VOTE))
    is_mixed = fewer >= min(_MIXED_GATHERS, _MIXED_SHARE * len(vote))
    polarity = "mixed" if is_mixed else "negative" if is_negative else "positive"
    return Trial(polarity, _quantile(lobe_ms, 0.5), _quantile(miss_ms, 0.97))


def _trial_settings(config: Config, spectrum: Spectrum, polarity: str = "positive") -> Settings:
    """The default stages, which tell the most about the data, within the user's bounds."""
    stages = {
        "condition.despike": True,
        "condition.time_weight": False,
        "pick.method": "coherent",
        "pick.phase": "onset",
        "pick.polarity": polarity,
        "corridor.shape": "refraction" if Settings(config).has_shot else "path",
        "corridor.width_ms": "auto",
        "output.extrema": True,
    }
    return Settings(with_period(updated(config, stages), *spectrum))


def _tracked(batches: list[Batch], settings: Settings) -> Iterator[tuple[Recording, np.ndarray]]:
    for batch in batches:
        recording, lines = Recording(batch, settings), line_bounds(batch)
        track(recording, lines, settings)
        yield recording, lines


def _onsets(batches: list[Batch], config: Config, period_ms: float) -> _Onsets:
    settings = _trial_settings(config, Spectrum(period_ms, LOW_CUT))
    pieces = (piece for recording, _ in _tracked(batches, settings) for piece in recording.pieces())
    parts = [_around_onsets(piece, settings) for piece in pieces]
    return _Onsets(*map(np.concatenate, zip(*parts, strict=True)))


def _around_onsets(piece: Piece, settings: Settings) -> _Onsets:
    state, period_ms = piece.state, settings.period_ms
    traces = np.flatnonzero(usable(state, settings) & np.isfinite(state.centre_ms))
    traces = traces[:: len(traces) // MOST_SPECTRA + 1]
    if not len(traces):
        return _Onsets(*np.empty((3, 0)))
    onset_ms = state.centre_ms[traces] - settings.lead_ms
    span_ms, quiet_ms = (onset_ms - 3 * period_ms, 6 * period_ms), onset_ms - period_ms / 2
    wide, narrow = (
        cut_windows(piece, traces, settings, 1, span_ms, quiet_ms, (low_cut, _WIDE_HIGH_CUT))
        for low_cut in (_WIDE_LOW_CUT, _HIGHEST_LOW_CUT)
    )
    onsets, period, samples = wide.rows_at(onset_ms), period_ms / wide.row_ms, wide.as_traces()
    after = (np.arange(samples.shape[1]) - onsets[:, None]) / period
    is_noise, is_signal, left = after < -1, (after >= 0) & (after < 1), narrow.as_traces()
    noise, left_noise, left_signal = (
        np.sum(part**2, axis=1, where=chosen) / np.maximum(chosen.sum(axis=1), 1)
        for part, chosen in ((samples, is_noise), (left, is_noise), (left, is_signal))
    )
    is_heard = (left_noise > 0) & (left_signal > 0) & (onsets > 1.5 * period)
    clarity, rumble = (
        np.log(part[is_heard] / left_noise[is_heard]) for part in (left_signal, noise)
    )
    samples = samples + (left - samples) * _rumble_share(rumble)
    return _Onsets(spectra.arrival_periods(samples, onsets, period) * wide.row_ms, clarity, rumble)


def _rumble_share(rumble: np.ndarray) -> float:
    return min(max((_mean(rumble) - _RUMBLE) / _RUMBLE_RANGE, 0), 1)


def _mean(values: np.ndarray) -> float:
    return float(values.sum()) / max(len(values), 1)


def _quantile(values: np.ndarray, share: float) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[int(share * len(known))]) if len(known) else 0.0
