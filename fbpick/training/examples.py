"""Cuts training examples from labelled gathers, through the code that picking uses.

Each example is seen as picking might see it: with a period that is somewhat off, another low cut,
and a corridor that misses the first break by a little or by a lot.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fbpick.config.schema import Config
from fbpick.picking.calibration.lengths import band_corners_hz
from fbpick.picking.conditioning.recording import Recording, open_recording
from fbpick.picking.network import design as inputs
from fbpick.picking.network.design import EVENT, TIMING, Design
from fbpick.picking.network.views import Layout, Waveforms, cut_for_view, network_inputs
from fbpick.picking.settings import Settings
from fbpick.training.labelled import Labelled
from fbpick.training.simulator.draws import Draws

EVENT_PERIODS = 40
# The columns of an example's targets. NaN means unknown; an infinite bin means no arrival in view.
BIN, WEIGHT, TOLERANCE, LOG_PERIOD, ZERO_PHASE, CROSSTALK, REVERSED, TARGETS = range(8)
_DEFAULTS = Settings(Config()).but({"condition.hum_hz": "none", "condition.taper_ms": 1})


class Example(NamedTuple):
    """A view of one line, and what a network should say of it."""

    inputs: np.ndarray  # float16 [trace, position, INPUTS]
    # float32 [trace, TARGETS]. In distillation, the teacher's outputs for the trace follow these.
    targets: np.ndarray


def opened(gather: Labelled) -> Recording:
    """The gather as the picker's stages see it."""
    return open_recording(gather.batch, _DEFAULTS)


def event_example(draws: Draws, gather: Labelled, recording: Recording) -> Example:
    """A view of whole traces, or of a stretch that follows a rough trend."""
    is_calibrating = draws.chance(0.45)
    error = draws.normal(0, 0.25)
    if is_calibrating and draws.chance(0.45):
        error = draws.uniform(-1.7, 2.1)
    settings = drawn_settings(draws, gather, error, knows_wavelet=not is_calibrating)
    period_ms = settings.period_ms
    count = len(gather.time_ms)
    time_ms = filled_times(gather)
    start_ms = gather.batch.headers["delay_ms"].copy()
    length_ms = EVENT_PERIODS * period_ms
    if not is_calibrating and draws.chance(0.3):
        trend_ms = ndimage.gaussian_filter1d(time_ms, draws.scale(2, 12), mode="nearest")
        start_ms = trend_ms - period_ms * (draws.uniform(5, 16) + draws.hills(20, count))
        if draws.chance(0.08):
            start_ms += period_ms * draws.uniform(-30, 20)
    elif np.median(time_ms - start_ms) > 0.8 * length_ms and draws.chance(0.85):
        start_ms += np.median(time_ms - start_ms) - length_ms * draws.uniform(0.4, 0.8)
    example = _example(EVENT, gather, recording, start_ms, EVENT_PERIODS, settings)
    example.targets[:, LOG_PERIOD] = np.log(gather.period_ms / period_ms)
    example.targets[:, CROSSTALK] = gather.has_crosstalk
    if is_calibrating:
        example.targets[:, ZERO_PHASE] = gather.is_zero_phase
    return example


def timing_example(draws: Draws, gather: Labelled, recording: Recording) -> Example:
    """A view along a corridor such as the event network lays."""
    is_calibrating = gather.is_best_lobe and draws.chance(0.25)
    settings, polarity, centre_ms = drawn_corridor(draws, gather, is_calibrating)
    start_ms = centre_ms - inputs.TIMING_PERIODS_BEFORE * settings.period_ms
    example = _example(TIMING, gather, recording, start_ms, inputs.TIMING_PERIODS, settings)
    example.inputs[..., : inputs.SIGNED_INPUTS] *= polarity
    example.targets[:, REVERSED] = (1 - gather.sign * polarity) / 2
    if is_calibrating:
        example.targets[:, ZERO_PHASE] = gather.is_zero_phase
    return example


def drawn_corridor(
    draws: Draws, gather: Labelled, is_calibrating: bool
) -> tuple[Settings, float, np.ndarray]:
    """Settings for timing, the sign that the traces are multiplied by, and the corridor's centre."""
    settings = drawn_settings(
        draws, gather, draws.normal(0, 0.25), knows_wavelet=not is_calibrating
    )
    polarity = 1.0 if np.nansum(gather.sign) >= 0 else -1.0
    has_polarity = np.isfinite(gather.sign).any() and not is_calibrating and draws.chance(0.82)
    if has_polarity or not gather.is_best_lobe:
        settings = settings.but({"pick.polarity": "positive"})
        if not gather.is_zero_phase and draws.chance(0.05):
            polarity = -polarity  # a shot with its source or its cable reversed
    else:
        polarity = draws.sign()
    period_ms = settings.period_ms
    centre_ms = filled_times(gather) + period_ms * _corridor_error(draws, len(gather.time_ms))
    if draws.chance(0.7):
        centre_ms = _smoothed(centre_ms, draws.scale(0.6, 3), draws.scale(0.15, 0.8) * period_ms)
    return settings, polarity, centre_ms


def drawn_settings(
    draws: Draws, gather: Labelled, period_error: float, knows_wavelet: bool
) -> Settings:
    """Settings whose period is off by a factor `exp(period_error)`."""
    period_ms = float(np.median(gather.period_ms) * np.exp(period_error))
    period_ms = max(period_ms, 3.5 * gather.batch.dt_ms)
    band = _DEFAULTS.parameters.band
    low_cut = band.low_cut if draws.chance(0.7) else draws.scale(0.03, 0.5)
    high_cut = band.high_cut if draws.chance(0.85) else draws.scale(1.8, 6)
    wavelet = "zero-phase" if gather.is_zero_phase else "causal"
    return _DEFAULTS.but(
        {
            "pick.period_ms": period_ms,
            "pick.wavelet": wavelet if knows_wavelet else "auto",
            "condition.band_hz": band_corners_hz(low_cut, high_cut, period_ms),
            "corridor.shape": "refraction" if gather.has_shot else "path",
        }
    )


def filled_times(gather: Labelled) -> np.ndarray:
    """The first breaks, joined across the traces that have none."""
    batch = gather.batch
    known = np.flatnonzero(np.isfinite(gather.time_ms))
    if not len(known):
        return batch.headers["delay_ms"] + batch.samples * batch.dt_ms / 3
    return np.interp(np.arange(len(batch)), known, gather.time_ms[known])


def _corridor_error(draws: Draws, count: int) -> np.ndarray:
    """In periods. Now and then the corridor is on another event, in part or all along."""
    error = draws.normal(0, draws.choice([0.15, 0.4, 0.9]), 1) + np.zeros(count)
    error += draws.scale(0.03, 0.5) * draws.hills(draws.scale(2, 12), count)
    error += draws.scale(0.01, 0.15) * draws.standard_normal(count)
    if draws.chance(0.15):
        error[draws.integers(count) :] += draws.normal(0.5, 1.2)
    if draws.chance(0.05):
        error += draws.uniform(-8, 12)
    return error


def _smoothed(time_ms: np.ndarray, width: float, most_ms: float) -> np.ndarray:
    """Smoothed over `width` traces, but moved by at most `most_ms`, so that bends are kept."""
    padded = np.pad(time_ms, 12, mode="reflect", reflect_type="odd")
    smooth_ms = ndimage.gaussian_filter1d(padded, width)[12:-12]
    return time_ms + np.clip(smooth_ms - time_ms, -most_ms, most_ms)


def _example(
    design: Design,
    gather: Labelled,
    recording: Recording,
    start_ms: np.ndarray,
    periods: int,
    settings: Settings,
) -> Example:
    count = len(start_ms)
    traces = np.arange(count)
    piece = next(iter(recording.pieces))
    windows = cut_for_view(recording, piece, traces, start_ms, periods, settings)
    layout = Layout(start_ms, periods, gather.batch.offset_m, np.array([0, count]))
    waveforms = Waveforms.of(windows, recording, settings)
    return viewed(design, waveforms, layout, gather.time_ms, gather, settings)


def viewed(
    design: Design,
    waveforms: Waveforms,
    layout: Layout,
    time_ms: np.ndarray,
    gather: Labelled,
    settings: Settings,
    traces: np.ndarray | slice = slice(None),
) -> Example:
    """The example of waveforms that stand for these traces of a gather, and break at `time_ms`."""
    view = network_inputs(design, waveforms, layout, settings)
    bins = (time_ms - layout.start_ms) / settings.period_ms * design.bins_per_period
    is_outside = (bins < -1) | (bins > layout.periods * design.bins_per_period)
    targets = np.full((len(bins), TARGETS), np.nan, np.float32)
    targets[:, BIN] = np.where(is_outside, np.inf, bins)
    targets[:, WEIGHT] = np.where(np.isnan(bins), 0, gather.weight[traces])
    targets[:, TOLERANCE] = gather.tolerance_ms / settings.period_ms * design.bins_per_period
    return Example(view.astype(np.float16), targets)
