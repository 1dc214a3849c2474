"""Random draws, and the time and frequency axes that all parts of the simulator share."""

import numpy as np
from scipy import fft, signal

TRACES = 48
SAMPLES = 512
# Events are summed by FFT. The extra length holds what would wrap round into the record.
PADDED = 768
FREQUENCIES = fft.rfftfreq(PADDED).astype(np.float32)
TIMES = np.arange(SAMPLES, dtype=np.float32)


class Draws(np.random.Generator):
    """A seeded generator, with the kinds of draw that the simulator needs."""

    def __init__(self, *seeds: int) -> None:
        super().__init__(np.random.PCG64(list(seeds)))

    def chance(self, probability: float) -> bool:
        """True with this probability."""
        return bool(self.random() < probability)

    def scale(self, low: float, high: float) -> float:
        """A log-uniform number."""
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def scales(self, low: float, high: float, count: int = TRACES) -> np.ndarray:
        """Log-uniform numbers."""
        return np.exp(self.uniform(np.log(low), np.log(high), count))

    def sign(self) -> float:
        """1 or -1."""
        return 1.0 if self.chance(0.5) else -1.0

    def some(self, share: float, count: int = TRACES) -> np.ndarray:
        """A mask that selects about this share."""
        return self.random(count) < share

    def wander(self, length: float, count: int = TRACES) -> np.ndarray:
        """A first-order autoregressive series of unit spread, correlated over `length` steps."""
        memory = np.exp(-1 / length)
        steps = self.standard_normal(count) * np.sqrt(1 - memory**2)
        steps[0] = self.standard_normal()
        return signal.lfilter([1], [1, -memory], steps)

    def hills(self, length: float, count: int = TRACES) -> np.ndarray:
        """A smooth series of unit spread, whose crests lie about `2 pi length` steps apart."""
        wavenumbers = self.normal(0, 1 / length, (6, 1))
        phases = self.uniform(0, 2 * np.pi, (6, 1))
        return np.sin(wavenumbers * np.arange(count) + phases).sum(axis=0) / np.sqrt(3)

    def band(self, period: float, width: float, rows: int = TRACES) -> np.ndarray:
        """Spectra of noise with unit RMS, about a period. `width` is in ln(frequency)."""
        shape = np.exp(-0.5 * (np.log(FREQUENCIES * period + 1e-4) / width) ** 2)
        shape *= np.sqrt(PADDED**2 / 4 / np.sum(shape**2))
        parts = self.standard_normal((rows, len(FREQUENCIES), 2), np.float32)
        return parts.view(np.complex64)[..., 0] * shape.astype(np.float32)


def to_spectra(traces: np.ndarray) -> np.ndarray:
    """The padded spectra of some traces."""
    return fft.rfft(traces.astype(np.float32), PADDED)


def to_traces(spectra: np.ndarray) -> np.ndarray:
    """The recorded part of the traces that have these spectra."""
    return fft.irfft(spectra.astype(np.complex64), PADDED)[..., :SAMPLES]


def delays(times: np.ndarray | float) -> np.ndarray:
    """The spectra that delay a trace by each of these times."""
    angle = np.asarray(times, np.float32)[..., None] * (-2 * np.pi * FREQUENCIES)
    return np.cos(angle) + 1j * np.sin(angle)
