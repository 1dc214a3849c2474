"""Says where a person would pick a noise-free arrival, and measures its period."""

from typing import NamedTuple

import numpy as np

from fbpick.training.simulator.draws import Draws

# Each frame is one trace's arrival, with its ray time at this sample.
FRAME_BEFORE = 48
FRAME_SAMPLES = 144
# A lobe under this share of the arrival's peak is taken for part of the rise to the next.
_FAINTEST_LOBE = 0.04
# A person sees the onset where the first lobe reaches these shares of its own height and of the
# arrival's, added.
_ONSET_SHARE = 0.09
_VISIBLE_SHARE = 0.02


class FirstBreak(NamedTuple):
    """Arrays have one entry for each trace."""

    lag: np.ndarray  # of the pick after the ray time
    sign: np.ndarray  # of the picked lobe
    height: np.ndarray  # of the arrival
    is_best_lobe: bool  # False if a person would rather follow a lobe of the other sign


def periods_of(frames: np.ndarray) -> np.ndarray:
    """The period of each frame's RMS frequency `f`, from `sum(dx^2) = 4 sin^2(pi f) sum(x^2)`."""
    ratio = np.sum(np.diff(frames) ** 2, axis=1) / (np.sum(frames**2, axis=1) + 1e-60)
    return np.pi / np.arcsin(np.sqrt(ratio.clip(1e-3, 3.9)) / 2)


def onsets(frames: np.ndarray) -> FirstBreak:
    """The start of each causal frame's first lobe."""
    traces = np.arange(len(frames))
    size = np.abs(frames)
    height = size.max(axis=1) + 1e-30
    size = size / height[:, None]
    is_crest = (size[:, :-1] >= size[:, 1:]) & (size[:, :-1] > _FAINTEST_LOBE)
    crest = np.argmax(is_crest, axis=1)
    sign = np.where(frames[traces, crest] < 0, -1.0, 1.0)
    lobe = frames * (sign / height)[:, None]
    level = _ONSET_SHARE * lobe[traces, crest] + _VISIBLE_SHARE
    samples = np.arange(frames.shape[1])
    is_below = (lobe < level[:, None]) & (samples < crest[:, None])
    below = np.where(is_below, samples, 0).max(axis=1)
    rise = lobe[traces, below + 1] - lobe[traces, below]
    part = np.clip((level - lobe[traces, below]) / (rise + 1e-9), 0, 1)
    return FirstBreak(below + part - FRAME_BEFORE, sign, height, True)


def central_lobes(draws: Draws, frames: np.ndarray, period: np.ndarray) -> FirstBreak:
    """The top of one lobe of each correlated frame, with one sign for the whole gather.

    The ground rotates the wavelet's phase, so two lobes may share its centre. The earlier is then
    the better, since later arrivals disturb it less. A user may ask for the other sign.
    """
    traces = np.arange(len(frames))
    height = np.abs(frames).max(axis=1) + 1e-30
    frames = frames / height[:, None]
    samples = np.arange(frames.shape[1])
    centre = np.sum(frames**4 * samples, axis=1) / (np.sum(frames**4, axis=1) + 1e-30)
    centre = FRAME_BEFORE + np.minimum(centre - FRAME_BEFORE, period / 2)
    earliness = np.exp(-(((samples - centre[:, None]) / period[:, None] + 0.25) ** 2))
    weighted = frames * earliness
    sign = 1.0 if weighted.max(axis=1).mean() > -weighted.min(axis=1).mean() else -1.0
    is_best_lobe = draws.chance(0.85)
    if not is_best_lobe:
        sign = -sign
    lobe = sign * frames
    is_crest = (lobe >= np.roll(lobe, 1, axis=1)) & (lobe > np.roll(lobe, -1, axis=1))
    merit = np.where(is_crest, sign * weighted, -np.inf)
    # Keep to one lobe along the gather: the one that most of its traces prefer.
    usual = np.median((np.argmax(merit, axis=1) - centre) / period)
    apart = (samples - centre[:, None]) / period[:, None] - usual
    crest = np.argmin(np.where(is_crest, np.abs(apart), np.inf), axis=1).clip(1, len(samples) - 2)
    before = lobe[traces, crest - 1]
    after = lobe[traces, crest + 1]
    vertex = (before - after) / np.minimum(2 * (before - 2 * lobe[traces, crest] + after), -1e-9)
    lag = crest + vertex.clip(-1, 1) - FRAME_BEFORE
    return FirstBreak(lag, np.full(len(frames), sign), height, is_best_lobe)
