"""A split spread with known times, on which to draw events."""

import numpy as np

import fbpick
from fbpick.examples.synthetic import wavelet

HZ, COUNT = 40.0, 96
PERIOD_MS = 1e3 / HZ
TIME_MS = np.arange(1000.0)
PLACE_M = (np.arange(COUNT) - 47.4) * 20
OFFSET_M = np.abs(PLACE_M)
TRUE_MS = np.minimum(120 + OFFSET_M / 1.2, 200 + OFFSET_M / 3.0)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, (COUNT, len(TIME_MS)))


def causal(onset_ms=TRUE_MS):
    return wavelet(TIME_MS - onset_ms[:, None], HZ)


def correlated(centre_ms=TRUE_MS, degrees=0):
    """A Klauder wavelet of an octave and a half, rotated in phase."""
    cycles = (TIME_MS - centre_ms[:, None]) / PERIOD_MS
    return np.cos(2 * np.pi * cycles - np.radians(degrees)) * np.sinc(0.95 * cycles)


def pick(traces, offset=OFFSET_M, config=None, **headers):
    return fbpick.pick(fbpick.Gather(traces, 1.0, offset=offset, **headers), config)


def share_within(picks, limit_ms, true_ms=TRUE_MS):
    return np.mean(np.abs(picks.time_ms - true_ms) <= limit_ms)
