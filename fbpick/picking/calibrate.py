"""Resolves the `auto` settings from a sample of gathers."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fbpick.batch import Batch, decoded
from fbpick.config.schema import Config, updated
from fbpick.picking import spectra
from fbpick.picking.condition import Recording, start_state
from fbpick.picking.detect import method_module
from fbpick.picking.excerpt import excerpts
from fbpick.picking.lines import line_bounds
from fbpick.picking.refine import refine
from fbpick.picking.state import Settings
from fbpick.picking.stations import leaders
from fbpick.picking.track import track

Sample = Callable[[], Iterable[Batch]]

_ESTIMATED = ("pick.period_ms", "pick.polarity", "condition.hum_hz", "corridor.width_ms")
_PERIOD_ROUNDS = 3
_SHORTEST_PERIOD_SAMPLES = 4
# The period is between the arrival's own and twice its first lobe, which the picks depend on.
_FIRST_LOBE_WEIGHT = 0.5
_PERIOD_OVER_LOBE = 2.3
# Polarity is settled for each gather where this many of them clearly vote each way.
_CLEAR_VOTE = 0.6
_MIXED_GATHERS = 2
_MOST_SPECTRA = 256
# Corners in multiples of the dominant frequency.
_LOW_CUT = 0.17
_HIGH_CUT = 3.6
# Widths in periods. The tracked corridor is the picks' spread about its centre, and a margin.
_NARROWEST_WIDTH = 2.5
_TRIAL_WIDTH = 4.0
_WIDTH_MARGIN = 0.8
_FITTED_WIDTH = 6.0
_LONG_WINDOWS = 8.0


def calibrate(sample: Sample, config: Config) -> Config:
    """The config with a value in place of each picking `auto`."""
    if all(config.value(key) != "auto" for key in _ESTIMATED):
        return _with_period(config, float(config.pick.period_ms))
    batches = excerpts(sample())
    traces = [_plain_traces(batch, config) for batch in batches]
    if config.condition.hum_hz == "auto":
        config = updated(config, {"condition.hum_hz": _hum_hz(batches, traces)})
    period_ms = config.pick.period_ms
    if period_ms == "auto":
        period_ms = _dominant_period_ms(batches, traces, config)
    trial = _Trial("mixed", 0.0, 0.0)
    if config.pick.method == "coherent" or Settings(config).is_tracked:
        trial = _trial(batches, config, period_ms)
    if (
        config.pick.period_ms == "auto"
        and trial.first_lobe_ms > 0
        and config.pick.wavelet == "causal"
    ):
        period_ms *= (_PERIOD_OVER_LOBE * trial.first_lobe_ms / period_ms) ** _FIRST_LOBE_WEIGHT
    if config.pick.period_ms == "auto":
        # Rounding keeps the last digits of the amplitudes from reaching the picks.
        dt_ms = batches[0].dt_ms
        period_ms = max(round(period_ms / dt_ms, 1), _SHORTEST_PERIOD_SAMPLES) * dt_ms
    values: dict[str, Any] = {"pick.polarity": trial.polarity}
    if any(leaders(batch, config.input.components) is not None for batch in batches):
        values["pick.polarity"] = "mixed"  # a station's depends on which way the ground moved
    if Settings(config).is_tracked:
        width = np.ceil(4 * (trial.spread_ms / period_ms + _WIDTH_MARGIN)) / 2
        values["corridor.width_ms"] = period_ms * max(width, _NARROWEST_WIDTH)
    return _with_period(_or_else(config, values), period_ms)


def _or_else(config: Config, values: dict[str, Any]) -> Config:
    return updated(config, {key: values[key] for key in values if config.value(key) == "auto"})


def _with_period(config: Config, period_ms: float) -> Config:
    hz = 1e3 / period_ms
    # The low cut is causal. It leaves an onset in place, but moves the lobes after it earlier.
    low_cut = _LOW_CUT if config.pick.phase == "onset" else _LOW_CUT / 5
    corners = (0.5 * low_cut, 1.5 * low_cut, 0.75 * _HIGH_CUT, 1.25 * _HIGH_CUT)
    is_tracked = Settings(config).is_tracked
    usual = {
        "pick.period_ms": period_ms,
        "pick.window_ms": period_ms * method_module(config.pick.method).WINDOW_PERIODS,
        "condition.band_hz": tuple(corner * hz for corner in corners),
        "condition.taper_ms": period_ms,
        "corridor.width_ms": period_ms * (_TRIAL_WIDTH if is_tracked else _FITTED_WIDTH),
    }
    config = _or_else(config, usual)
    return _or_else(config, {"pick.long_window_ms": _LONG_WINDOWS * float(config.pick.window_ms)})


def _plain_traces(batch: Batch, config: Config) -> tuple[np.ndarray, np.ndarray]:
    """Some of the traces that are to be picked, at unit size; and which they are."""
    state = start_state(batch, Settings(_with_period(config, batch.samples * batch.dt_ms)))
    rows = np.flatnonzero(state.flags == 0)
    rows = rows[:: len(rows) // _MOST_SPECTRA + 1]
    samples = batch.read(0, len(batch))
    traces = decoded(samples.chosen(rows))
    with np.errstate(all="ignore"):
        traces -= traces.mean(axis=1, keepdims=True, dtype=np.float64)
        traces /= np.abs(traces).max(axis=1, keepdims=True, initial=0)
    is_live = np.isfinite(traces).all(axis=1)
    return traces[is_live], rows[is_live]


def _hum_hz(batches: list[Batch], traces: list[tuple[np.ndarray, np.ndarray]]) -> float | str:
    pairs = zip(batches, traces, strict=True)
    lines = [spectra.hum_lines(samples) * 1e3 / batch.dt_ms for batch, (samples, _) in pairs]
    return spectra.common_line(np.concatenate(lines)) or "none"


def _trial_settings(config: Config, period_ms: float, polarity: str = "positive") -> Settings:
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
    return Settings(_with_period(updated(config, stages), period_ms))


def _dominant_period_ms(
    batches: list[Batch], traces: list[tuple[np.ndarray, np.ndarray]], config: Config
) -> float:
    """Start from the whole traces, which surface waves make too slow, and close in on the arrival."""
    pairs = list(zip(batches, traces, strict=True))
    shortest_ms = _SHORTEST_PERIOD_SAMPLES * batches[0].dt_ms

    def middle(periods_ms: list[np.ndarray], otherwise: float) -> float:
        joined = np.concatenate(periods_ms)
        return max(float(np.median(joined)) if len(joined) else otherwise, shortest_ms)

    whole = [spectra.periods(samples[::4]) * batch.dt_ms / 2 for batch, (samples, _) in pairs]
    period_ms = middle(whole, shortest_ms)
    for _ in range(_PERIOD_ROUNDS):
        settings, found = _trial_settings(config, period_ms), []
        for batch, (samples, rows) in pairs:
            recording = Recording(batch, settings)
            track(recording, line_bounds(batch), settings)
            onsets = (recording.state.centre_ms - batch.headers["delay_ms"])[rows] / batch.dt_ms
            onsets -= settings.lead_ms / batch.dt_ms
            is_found = np.isfinite(onsets)
            period = period_ms / batch.dt_ms
            found.append(
                spectra.arrival_periods(samples[is_found], onsets[is_found], period) * batch.dt_ms
            )
        period_ms = middle(found, period_ms)
    return period_ms


class _Trial(NamedTuple):
    polarity: str
    first_lobe_ms: float  # from the onset to the first zero crossing
    spread_ms: float  # how far nearly all picks are from the corridor's centre


def _trial(batches: list[Batch], config: Config, period_ms: float) -> _Trial:
    """Pick with each polarity, and let the traces vote."""
    trials = [_trial_settings(config, period_ms, name) for name in ("positive", "negative")]
    columns, votes = [], []
    for batch in batches:
        recording, lines = Recording(batch, trials[0]), line_bounds(batch)
        track(recording, lines, trials[0])
        state, found = recording.state, []
        for settings in trials:
            for piece in recording.pieces():
                refine(piece, lines, settings)
            time_ms = np.where(state.snr_db >= config.quality.good_snr_db, state.time_ms, np.nan)
            lobe_ms, miss_ms = state.crossing_ms - time_ms, np.abs(time_ms - state.centre_ms)
            found.append([state.polarity_doubt.copy(), lobe_ms, miss_ms])
        columns.append(np.array(found))
        for_positive = np.nan_to_num(np.sign(found[1][0] - found[0][0]))
        votes.append(np.add.reduceat(for_positive, batch.bounds[:-1]) / np.diff(batch.bounds))
    vote = np.concatenate(votes)
    is_negative = vote.sum() < 0
    if config.pick.polarity in ("positive", "negative"):
        is_negative = config.pick.polarity == "negative"
    _, lobe_ms, miss_ms = np.concatenate(columns, axis=2)[int(is_negative)]
    is_mixed = min(np.sum(vote > _CLEAR_VOTE), np.sum(vote < -_CLEAR_VOTE)) >= _MIXED_GATHERS
    polarity = "mixed" if is_mixed else "negative" if is_negative else "positive"
    return _Trial(polarity, _quantile(lobe_ms, 0.5), _quantile(miss_ms, 0.97))


def _quantile(values: np.ndarray, share: float) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[int(share * len(known))]) if len(known) else 0.0
