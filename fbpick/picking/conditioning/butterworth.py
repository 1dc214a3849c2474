"""Designs the band-pass filter."""

import math

import numpy as np

PASS_ALL = (1.0, 0.0, 0.0, 0.0, 0.0)
# Corners in cycles per sample: 0.9 of Nyquist, and where float32 biquads lose their precision.
_HIGHEST_CORNER = 0.45
_LOWEST_CORNER = 2e-4


def biquad(corner: float, is_high_pass: bool) -> tuple[float, ...]:
    """A second-order Butterworth section (b0 b1 b2 a1 a2), for a corner in cycles per sample."""
    warped = math.tan(math.pi * corner)
    scale = 1 / (1 + math.sqrt(2) * warped + warped**2)
    b0, b1 = (scale, -2 * scale) if is_high_pass else (warped**2 * scale, 2 * warped**2 * scale)
    return b0, b1, b0, 2 * (warped**2 - 1) * scale, (1 - math.sqrt(2) * warped + warped**2) * scale


def cuts_hz(corners_hz: tuple[float, ...]) -> tuple[float, float]:
    """The low and the high cut for four corners: midway up each ramp."""
    return sum(corners_hz[:2]) / 2, sum(corners_hz[2:]) / 2


def band_pass(
    band_hz: tuple[float, float] | None, dt_ms: float, is_zero_phase: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Forward and backward sections for a low and a high cut.

    The high cut runs both ways. The low cut does so only for a zero-phase wavelet: run backward,
    it would put a long precursor ahead of an onset. A cut too near Nyquist is left out.
    """
    low_cut: tuple[float, ...] = PASS_ALL
    high_cut: tuple[float, ...] = PASS_ALL
    if band_hz is not None:
        low, high = (cut_hz * dt_ms / 1e3 for cut_hz in band_hz)
        if _LOWEST_CORNER < low < _HIGHEST_CORNER:
            low_cut = biquad(low, True)
        if high < _HIGHEST_CORNER:
            high_cut = biquad(max(high, _LOWEST_CORNER), False)
    backward = [low_cut if is_zero_phase else PASS_ALL, high_cut]
    return np.array([low_cut, high_cut], np.float32), np.array(backward, np.float32)
