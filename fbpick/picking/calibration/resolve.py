"""Resolves the `auto` settings from a sample of gathers."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fbpick.config.schema import Config
from fbpick.picking.calibration.excerpts import excerpts, thinned
from fbpick.picking.calibration.foreign import confidence_cap
from fbpick.picking.calibration.hum_lines import common_line, hum_lines
from fbpick.picking.calibration.lengths import with_period
from fbpick.picking.calibration.period import find_period, settled_period_ms
from fbpick.picking.calibration.polarity import choose_lobe
from fbpick.picking.calibration.stack import FRAME
from fbpick.picking.calibration.trend import survey_trend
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
)
_MOST_SPECTRA = 400
# A trend saves time only over many gathers. The sample has this many from any larger input.
_FEWEST_FOR_A_TREND = 4
# How many traces are tried at every period, and how many at the best one.
_FEW_TRACES = 96
_MOST_TRACES = 288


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


def examine(sample: Sample, settings: Settings, threads: int = 1) -> Calibration:
    """Resolve the settings, and keep the evidence for them.

    Parameters
    ----------
    sample
        Gives a few gathers from all over the input, each as a batch of its own. It is not called
        where the config leaves nothing to estimate.
    settings
        The user's. Only keys that are `auto` are changed.
    threads
        How many periods may be tried at once. The result does not depend on it.
    """
    pick = settings.config.pick
    no_wavelet = StackedWavelet(np.empty(0), np.empty(0))
    # A polarity that the user gave holds for every shot. One that was found is only the usual one.
    is_given = pick.polarity != "auto"
    settings = settings.or_else({"pick.reversed_shots": "ignore" if is_given else "follow"})
    if all(settings.config.value(key) != "auto" for key in _ESTIMATED):
        return Calibration(with_period(settings, settings.period_ms), no_wavelet, ())
    gathers = excerpts(in_ground_order(batch)[0] for batch in sample())
    gather_count = sum(len(batch.bounds) - 1 for batch in gathers)
    if settings.config.condition.hum_hz == "auto":
        settings = settings.but({"condition.hum_hz": _hum_hz(gathers, settings) or "none"})
    batches = thinned(gathers, _MOST_TRACES)
    sighting = find_period(thinned(gathers, _FEW_TRACES), batches, settings, threads)
    if not (settings.is_coherent or settings.is_tracked):
        # The published procedures time whatever lobe comes first.
        settings = settings.or_else({"pick.polarity": "mixed", "pick.wavelet": "causal"})
        # Only the networks gain from a period that is a little short.
        period_ms = sighting.period_ms
        if pick.period_ms == "auto":
            period_ms /= settings.parameters.period.shortening
            period_ms = settled_period_ms(period_ms, batches[0].dt_ms)
        return Calibration(with_period(settings, period_ms), no_wavelet, ())

    if settings.config.quality.max_confidence == "auto":
        settings = settings.but({"quality.max_confidence": confidence_cap(sighting, settings)})
    if settings.is_tracked and settings.has_shot and gather_count >= _FEWEST_FOR_A_TREND:
        settings = settings.or_else({"corridor.trend": survey_trend(sighting, settings)})
    if any(leaders(batch, settings.config.input.components) is not None for batch in batches):
        # A station's polarity depends on which way the ground moved.
        settings = settings.or_else({"pick.polarity": "mixed"})
    lobe = choose_lobe(sighting, settings)
    settings = with_period(settings.but(lobe.choices), sighting.period_ms)
    wavelet = StackedWavelet(FRAME * sighting.period_ms, lobe.stack.clip(-1, 1))
    return Calibration(
        settings, wavelet if lobe.stack.any() else no_wavelet, tuple(lobe.close_calls)
    )


def _hum_hz(batches: list[Batch], settings: Settings) -> float | None:
    rule = settings.parameters.hum
    lines_hz = [
        hum_lines(_plain(batch, settings.config), rule) * 1e3 / batch.dt_ms for batch in batches
    ]
    return common_line(np.concatenate(lines_hz), rule)


def _plain(batch: Batch, config: Config) -> np.ndarray:
    """Some of the traces that are to be picked, unfiltered and at unit size."""
    wanted = np.flatnonzero(header_flags(batch, config) == 0)
    traces = decoded(batch.read(0, len(batch)).chosen(wanted[:: len(wanted) // _MOST_SPECTRA + 1]))
    with np.errstate(all="ignore"):
        traces -= traces.mean(axis=1, keepdims=True, dtype=np.float64)
        traces /= np.abs(traces).max(axis=1, keepdims=True, initial=0)
    return traces[np.isfinite(traces).all(axis=1)]
