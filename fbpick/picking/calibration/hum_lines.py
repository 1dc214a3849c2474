"""Finds mains hum: a spectral line that many sampled traces share."""

import numpy as np

from fbpick.kernels.numerics import NEGLIGIBLE, TINY
from fbpick.picking.parameters import Group

# The lower count of cycles is accepted only where many of the traces hum.
_USUAL_HUM_CYCLES = 8
_FEWEST_HUM_CYCLES = 4
# A Hann window spreads a line over this many natural bins.
_HANN_BANDWIDTH = 1.5


def hum_lines(traces: np.ndarray, hum: Group) -> np.ndarray:
    """Where one spectral line rules the end of a trace, its frequency in cycles a sample; else NaN."""
    count = min(traces.shape[1] // 2, 2048)
    if count < 4 * _FEWEST_HUM_CYCLES:
        return np.full(len(traces), np.nan)
    ends = traces[:, -count:]
    size = 1 << (2 * count - 1).bit_length()
    ends = (ends - ends.mean(axis=1, keepdims=True)) * np.hanning(count).astype(np.float32)
    spectra = np.fft.rfft(ends, size)
    power = spectra.real**2 + spectra.imag**2 + TINY
    every = np.arange(len(traces))
    top = np.argmax(power[:, 1:-1], axis=1) + 1
    before, at, after = (np.log(power[every, top + step]) for step in (-1, 0, 1))
    line = (top + (before - after) / 2 / np.minimum(before - 2 * at + after, -NEGLIGIBLE)) / size
    is_line = _HANN_BANDWIDTH * size / count * power[every, top] > hum.line_share * power.sum(
        axis=1
    )
    # Ringing surface waves make lines too, but they die away.
    early, late = (np.var(half, axis=1) + TINY for half in np.array_split(ends, 2, axis=1))
    is_line &= np.abs(np.log(early / late)) < hum.steady
    fewest = _FEWEST_HUM_CYCLES if is_line.sum() > len(traces) / 4 else _USUAL_HUM_CYCLES
    return np.where(is_line & (line * count >= fewest), line, np.nan)


def common_line(lines: np.ndarray, hum: Group) -> float | None:
    """The frequency that enough of the traces hum at, if there is one."""
    found = np.sort(lines[np.isfinite(lines)])
    alike = np.searchsorted(found, found * (1 + hum.same_line)) - np.arange(len(found))
    if alike.max(initial=0) < max(hum.trace_share * len(lines), 2):
        return None
    first = int(np.argmax(alike))
    return float(found[first + alike[first] // 2])
