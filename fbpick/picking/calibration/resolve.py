"""Resolves the `auto` settings from a sample of gathers."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fbpick.config.schema import Config
from fbpick.kernels.numerics import TINY
from fbpick.picking.calibration import spectra
from fbpick.picking.calibration.excerpts import excerpts
from fbpick.picking.calibration.lengths import with_period
from fbpick.picking.calibration.period import (
    MOST_SPECTRA,
    Spectrum,
    estimate_spectrum,
    middle_period_ms,
    settled_period_ms,
)
from fbpick.picking.calibration.polarity import Trial, try_polarities
from fbpick.picking.calibration.stack import FRAME
from fbpick.picking.conditioning.components import leaders
from fbpick.picking.conditioning.recording import header_flags
from fbpick.picking.ground_order import in_ground_order
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch, decoded

Sample = Callable[[], Iterable[Batch]]

_ESTIMATED = (
    "pick.period_ms",
    "pick.polarity",
    "pick.wavelet",
    "condition.band_hz",
    "condition.hum_hz",
    "corridor.width_ms",
)


class StackedWavelet(NamedTuple):
    """The sampled traces, aligned on their picks and stacked. Empty where nothing was picked."""

    time_ms: np.ndarray  # after the pick
    amplitude: np.ndarray  # at most 1 in size


class Calibration(NamedTuple):
    """What a sample of gathers shows."""

    settings: Settings
    wavelet: StackedWavelet
    close_calls: tuple[dict[str, str], ...]  # the settings for each choice that nearly won


def calibrate(sample: Sample, settings: Settings) -> Settings:
    """The settings with a value in place of each picking `auto`."""
    return examine(sample, settings).settings


def examine(sample: Sample, settings: Settings) -> Calibration:
    """Resolve the settings, and keep the evidence for them."""
    pick, parameters = settings.config.pick, settings.parameters
    no_wavelet = StackedWavelet(*np.empty((2, 0)))
    if all(settings.config.value(key) != "auto" for key in _ESTIMATED):
        return Calibration(with_period(settings, settings.period_ms), no_wavelet, ())
    batches = excerpts(in_ground_order(batch)[0] for batch in sample())
    settings, rough_ms = _from_whole_traces(batches, settings)
    spectrum = estimate_spectrum(batches, settings, rough_ms)
    if not (settings.is_coherent or settings.is_tracked):
        # The published procedures time whatever lobe comes first.
        settings = settings.or_else({"pick.polarity": "mixed", "pick.wavelet": "causal"})
        return Calibration(with_period(settings, *spectrum), no_wavelet, ())
    trial, close_calls = try_polarities(batches, settings, spectrum), []
    if pick.wavelet == "auto":
        is_correlated = trial.correlated > 1 and settings.has_shot
        chosen, other = ("zero-phase", "causal")[:: 1 if is_correlated else -1]
        if abs(np.log(trial.correlated + TINY)) < parameters.wavelet.close_call:
            close_calls.append({"pick.wavelet": other})
        settings = settings.but({"pick.wavelet": chosen})
        if is_correlated:
            spectrum = estimate_spectrum(batches, settings, rough_ms)
            trial = try_polarities(batches, settings, spectrum)
    if trial.rival and pick.polarity == "auto":
        close_calls.append({"pick.polarity": trial.rival})
    wavelet = StackedWavelet(FRAME * spectrum.period_ms, trial.stack.clip(-1, 1))
    settings = _settled(batches, settings, spectrum, trial)
    return Calibration(settings, wavelet if trial.stack.any() else no_wavelet, tuple(close_calls))


def _from_whole_traces(batches: list[Batch], settings: Settings) -> tuple[Settings, float]:
    """Settle the hum, and give a rough period."""
    parameters, period_ms = settings.parameters, settings.config.pick.period_ms
    traces = [(_plain(batch, settings.config), batch.dt_ms) for batch in batches]
    if settings.config.condition.hum_hz == "auto":
        lines_hz = [spectra.hum_lines(part, parameters.hum) * 1e3 / dt for part, dt in traces]
        hum_hz = spectra.common_line(np.concatenate(lines_hz), parameters.hum)
        settings = settings.but({"condition.hum_hz": hum_hz or "none"})
    if period_ms == "auto":
        # Surface waves give whole traces a longer period than the arrival: start from half of it.
        level = parameters.period.zero_level
        halves_ms = (spectra.periods(part[::4], level) * dt / 2 for part, dt in traces)
        period_ms = middle_period_ms(halves_ms, 0, batches[0].dt_ms)
    return settings, period_ms


def _settled(
    batches: list[Batch], settings: Settings, spectrum: Spectrum, trial: Trial
) -> Settings:
    """Set the period, the polarity and the corridor's width from the trial's picks."""
    period_ms, parameters = spectrum.period_ms, settings.parameters
    if settings.config.pick.period_ms == "auto":
        if trial.first_lobe_ms > 0 and not settings.is_zero_phase:
            period_ms *= (
                2 * trial.first_lobe_ms / period_ms
            ) ** parameters.period.first_lobe_weight
        period_ms = settled_period_ms(period_ms, batches[0].dt_ms)
    wavelet = parameters.wavelet
    side_lobe = min(
        wavelet.least_side_lobe + wavelet.side_lobe_margin * trial.side_lobe, wavelet.most_side_lobe
    )
    values: dict[str, Any] = {"pick.polarity": trial.polarity}
    values["pick.side_lobe"] = round(side_lobe, 2) * settings.is_zero_phase
    if any(leaders(batch, settings.config.input.components) is not None for batch in batches):
        values["pick.polarity"] = "mixed"  # a station's depends on which way the ground moved
    if settings.is_tracked:  # twice the spread and a margin, rounded up to half periods
        width = np.ceil(4 * (trial.spread_ms / period_ms + parameters.width.margin)) / 2
        values["corridor.width_ms"] = period_ms * max(width, parameters.width.narrowest)
    return with_period(settings.or_else(values), period_ms, spectrum.low_cut)


def _plain(batch: Batch, config: Config) -> np.ndarray:
    """Some of the traces that are to be picked, unfiltered and at unit size."""
    wanted = np.flatnonzero(header_flags(batch, config) == 0)
    traces = decoded(batch.read(0, len(batch)).chosen(wanted[:: len(wanted) // MOST_SPECTRA + 1]))
    with np.errstate(all="ignore"):
        traces -= traces.mean(axis=1, keepdims=True, dtype=np.float64)
        traces /= np.abs(traces).max(axis=1, keepdims=True, initial=0)
    return traces[np.isfinite(traces).all(axis=1)]
