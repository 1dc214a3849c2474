"""Finds the recorded part of each trace: after any mute, and before any zero padding."""

import numpy as np

from fbpick.kernels.decode import Raw, decode_span
from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.simd import LANES

# A correlator that pads its output ahead of the shot may end the zeros this many samples late.
_SHOT_SAMPLES = 2


@helper
def _is_mute(raw: Raw, trace: int, first: int, stop: int, window: int, noise_range: float) -> bool:
    """Whether noise follows the leading zeros, rather than the arrival itself."""
    if stop - first < 4 * window:
        return False
    samples = np.empty((1, max(raw[2], LANES)), np.float32)
    decode_span(raw, trace, first, stop, samples, 0, 0)
    opening = 0.0
    quietest = np.inf
    for start in range(first, stop - window + 1, window):
        mean = 0.0
        power = 0.0
        for sample in range(start, start + window):
            value = np.float64(samples[0, sample])
            mean += value / window
            power += value * value / window
        quietest = min(quietest, max(power - mean * mean, 0.0))
        for sample in range(start, start + window * (start == first)):
            opening = max(opening, (samples[0, sample] - mean) ** 2)
    return opening < noise_range * quietest


@helper
def _live_span(
    raw: Raw, trace: int, window: int, noise_range: float, shot: float, live: np.ndarray
) -> None:
    words, first_word, count, _, is_swapped = raw
    unsigned = 0xFFFFFF7F if is_swapped else 0x7FFFFFFF
    first = 0
    stop = count
    while first < count and words[trace, first_word + first] & unsigned == 0:
        first += 1
    if first == count:
        first = 0
        stop = 0
    while stop > first and words[trace, first_word + stop - 1] & unsigned == 0:
        stop -= 1
    # A few zeros happen by chance in integer data.
    shortest = max(3, window // 8)
    is_muted = first >= shortest and (
        first <= shot + _SHOT_SAMPLES or _is_mute(raw, trace, first, stop, window, noise_range)
    )
    if stop > 0 and (count - stop < shortest or (first >= shortest and not is_muted)):
        stop = count
    live[trace, 0] = first if is_muted else 0
    live[trace, 1] = stop


@serial_kernel
def find_live_spans(
    raw: Raw, window: int, noise_range: float, shots: np.ndarray, live: np.ndarray
) -> None:
    """The first and one past the last recorded sample of each trace: not muted, not padding.

    Leading zeros are a mute if they end by the sample of the shot instant, in `shots`, or if the
    squared peak after them is under `noise_range` times the power of the trace's
    quietest `window` samples.
    """
    for trace in range(len(live)):
        _live_span(raw, trace, window, noise_range, shots[trace], live)
