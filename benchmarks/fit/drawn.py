"""Gathers drawn from formulas, which keep the fit honest where no field survey has the truth."""

from collections.abc import Iterator

import numpy as np

import fbpick
from fbpick.examples.synthetic import wavelet

_HZ = 35.0
_TIME_MS = np.arange(0.0, 800.0, 1.0)
_OFFSET_M = np.abs(np.arange(80) - 22.6) * 14


def drawn_gathers() -> Iterator[tuple[str, fbpick.Gather, np.ndarray]]:
    """Names, gathers and true times: sharp bends, rough statics, crosstalk and an untapered sweep."""
    random = np.random.default_rng(7)
    smooth_ms = np.minimum(60 + _OFFSET_M / 1.1, 150 + _OFFSET_M / 2.8)
    for name, true_ms, noise in (
        ("bends", smooth_ms, 0.02),
        ("statics", smooth_ms + random.normal(0, 3, len(_OFFSET_M)), 0.04),
        ("noise", smooth_ms, 0.25),
        ("pulse", smooth_ms, 0.03),
        ("sweep", smooth_ms, 0.02),
    ):
        late_ms = _TIME_MS - true_ms[:, None]
        if name == "sweep":
            traces = np.cos(2e-3 * np.pi * _HZ * late_ms) * np.sinc(1e-3 * _HZ * late_ms)
        else:
            traces = wavelet(late_ms, _HZ) + wavelet(late_ms - 75, _HZ)
            traces += 4 * wavelet(late_ms - 80 - _OFFSET_M[:, None] / 5, _HZ / 2)
        if name == "pulse":
            gains = random.lognormal(1.3, 0.5, (len(traces), 1)) * random.choice(
                [-1, 1], (len(traces), 1)
            )
            traces += gains * wavelet(_TIME_MS - 215, _HZ)
        traces += random.normal(0, noise, traces.shape)
        yield f"drawn {name}", fbpick.Gather(traces, 1.0, offset=_OFFSET_M), true_ms
