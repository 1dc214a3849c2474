"""Estimates from the waveforms of sampled traces: the dominant period, and hum."""

import numpy as np

_NEARLY_ZERO = 0.005
# Fewer cycles are believed only where many of the traces hum.
_USUAL_HUM_CYCLES, _FEWEST_HUM_CYCLES = 8, 4
# A trace hums if one line holds this share of its closing stretch's energy.
_LINE_SHARE = 0.4
_HUMMING_SHARE = 0.015
_SAME_LINE = 0.008
_STEADY_LOG_RATIO = 0.25


def periods(traces: np.ndarray) -> np.ndarray:
    """Four times the first zero of each autocorrelation, in samples: a sinusoid's period."""
    count = traces.shape[1]
    spectra = np.fft.rfft(traces, 1 << (2 * count - 1).bit_length())
    lagged = np.fft.irfft(spectra.real**2 + spectra.imag**2)[:, :count]
    # That of a one-signed stretch only nears zero, and rounding must not decide whether it crosses.
    lagged = lagged[lagged[:, 0] > 0]
    lagged -= _NEARLY_ZERO * lagged[:, :1]
    lagged = lagged[lagged.min(axis=1) < 0]
    rows, lag = np.arange(len(lagged)), np.argmax(lagged <= 0, axis=1)
    return 4 * (lag - lagged[rows, lag] / (lagged[rows, lag] - lagged[rows, lag - 1]))


def arrival_periods(traces: np.ndarray, onsets: np.ndarray, period: float) -> np.ndarray:
    """The periods just after the onsets, on the clearer half of the traces; all in samples."""
    length = max(int(min(1.5 * period, traces.shape[1]) + 0.5001), 6)
    samples = np.floor(onsets + 0.5001).astype(np.int64)[:, None] + np.arange(-length, length)
    around = np.take_along_axis(traces, samples.clip(0, traces.shape[1] - 1), axis=1)
    around -= around[:, length // 2 : length].mean(axis=1, keepdims=True)
    noise, signal = around[:, : 3 * length // 4], around[:, length:]
    noise_share = np.sum(noise**2, axis=1) / (np.sum(around**2, axis=1) + 1e-30)
    taper = np.minimum(2 * np.cos(np.linspace(0, np.pi / 2, length)) ** 2, 1).astype(np.float32)
    return periods(signal[np.argsort(noise_share, kind="stable")[: len(signal) // 2 + 1]] * taper)


def hum_lines(traces: np.ndarray) -> np.ndarray:
    """Where one spectral line rules the end of a trace, its frequency in cycles a sample; else NaN."""
    count = min(traces.shape[1] // 2, 2048)
    if count < 4 * _FEWEST_HUM_CYCLES:
        return np.full(len(traces), np.nan)
    ends, size = traces[:, -count:], 1 << (2 * count - 1).bit_length()
    ends = (ends - ends.mean(axis=1, keepdims=True)) * np.hanning(count).astype(np.float32)
    spectra = np.fft.rfft(ends, size)
    power, rows = spectra.real**2 + spectra.imag**2 + 1e-30, np.arange(len(traces))
    top = np.argmax(power[:, 1:-1], axis=1) + 1
    before, at, after = (np.log(power[rows, top + step]) for step in (-1, 0, 1))
    line = (top + 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-9)) / size
    # A Hann window spreads a line over one and a half times its natural bin.
    is_line = 1.5 * size / count * power[rows, top] > _LINE_SHARE * power.sum(axis=1)
    # Ringing surface waves make lines too, but they die away.
    early, late = (np.var(half, axis=1) + 1e-30 for half in np.array_split(ends, 2, axis=1))
    is_line &= np.abs(np.log(early / late)) < _STEADY_LOG_RATIO
    fewest = _FEWEST_HUM_CYCLES if is_line.sum() > len(traces) / 4 else _USUAL_HUM_CYCLES
    return np.where(is_line & (line * count >= fewest), line, np.nan)


def common_line(lines: np.ndarray) -> float | None:
    """The frequency that enough of the traces hum at, if there is one."""
    found = np.sort(lines[np.isfinite(lines)])
    alike = np.searchsorted(found, found * (1 + _SAME_LINE)) - np.arange(len(found))
    if alike.max(initial=0) < max(_HUMMING_SHARE * len(lines), 2):
        return None
    first = int(np.argmax(alike))
    return float(found[first + alike[first] // 2])
