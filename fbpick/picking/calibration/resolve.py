"""Resolves the `auto` settings from a sample of gathers."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fbpick.batch import Batch, decoded
from fbpick.config.schema import Config
from fbpick.picking.calibration import spectra
from fbpick.picking.calibration.excerpts import excerpts
from fbpick.picking.calibration.lengths import with_period
from fbpick.picking.calibration.period import (
    MOST_SPECTRA,
    estimate_spectrum,
    middle_period_ms,
    settled_period_ms,
)
from fbpick.picking.calibration.polarity import Trial, try_polarities
from fbpick.picking.conditioning.components import leaders
from fbpick.picking.conditioning.recording import header_flags
from fbpick.picking.settings import Settings

Sample = Callable[[], Iterable[Batch]]

_ESTIMATED = (
    "pick.period_ms",
    "pick.polarity",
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


def examine(sample: Sample, settings: Settings) -> Calibration:
    """Resolve the settings, and keep the evidence for them."""
    return Calibration(calibrate(sample, settings), StackedWavelet(*np.empty((2, 0))), ())


def calibrate(sample: Sample, settings: Settings) -> Settings:
    """The settings with a value in place of each picking `auto`."""
    pick, parameters = settings.config.pick, settings.parameters
    if all(settings.config.value(key) != "auto" for key in _ESTIMATED):
        return with_period(settings, settings.period_ms)
    batches = excerpts(sample())
    dt_ms, traces = (
        batches[0].dt_ms,
        [(_plain(each, settings.config), each.dt_ms) for each in batches],
    )
    if settings.config.condition.hum_hz == "auto":
        lines_hz = [spectra.hum_lines(part, parameters.hum) * 1e3 / dt for part, dt in traces]
        hum_hz = spectra.common_line(np.concatenate(lines_hz), parameters.hum)
        settings = settings.but({"condition.hum_hz": hum_hz or "none"})
    period_ms = pick.period_ms
    if period_ms == "auto":
        # Surface waves give whole traces a longer period than the arrival: start from half of it.
        level = parameters.period.zero_level
        halves_ms = (spectra.periods(part[::4], level) * dt / 2 for part, dt in traces)
        period_ms = middle_period_ms(halves_ms, 0, dt_ms)
    spectrum = estimate_spectrum(batches, settings, period_ms)
    trial, period_ms = Trial("mixed", 0.0, 0.0), spectrum.period_ms
    if settings.is_coherent or settings.is_tracked:
        trial = try_polarities(batches, settings, spectrum)
    if pick.period_ms == "auto":
        if trial.first_lobe_ms > 0 and not settings.is_zero_phase:
            period_ms *= (
                2 * trial.first_lobe_ms / period_ms
            ) ** parameters.period.first_lobe_weight
        period_ms = settled_period_ms(period_ms, dt_ms)
    values: dict[str, Any] = {"pick.polarity": trial.polarity}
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
