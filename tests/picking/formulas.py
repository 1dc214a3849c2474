"""Plain NumPy statements of the published formulas, summing each window afresh."""

import numpy as np


def energy_before(x, i, rows):
    """Energy of the `rows` samples up to and including `i`, made up where the record starts."""
    recorded = x[max(i - rows + 1, 0) : i + 1] ** 2
    level = max(recorded.mean(), (1 - len(recorded) / rows) ** 6 * np.sum(x[:rows] ** 2) / rows)
    return recorded.sum() + (rows - len(recorded)) * level


def energy_ratio(x, window):
    x = x.astype(float)
    return np.array(
        [
            np.sum(x[i : i + window + 1] ** 2) / energy_before(x, i, window + 1)
            for i in range(len(x))
        ]
    )


def mer(x, window):
    return (np.abs(x) * energy_ratio(x, window)) ** 3


def sta_lta_rise(x, short, long):
    made_up = np.append(np.full(long, np.mean(x[:short] ** 2)), x**2)
    ends = long + 1 + np.arange(len(x))
    ratio = [made_up[end - short : end].mean() / made_up[end - long : end].mean() for end in ends]
    return np.diff(ratio, prepend=1).clip(0)


def akram_pick(x, window):
    x = (x - x.mean()) / x.std()
    deviation = np.array([x[max(i - window + 1, 0) : i + 1].std() for i in range(len(x))])
    share = min(0.3 + 8 * np.abs(x[: len(x) // 10]).max() / np.abs(x).max(), 1.3)
    level = min(share * deviation.mean(), 0.4 * deviation.max())
    return np.flatnonzero(deviation[: np.argmax(deviation)] <= level)[-1]


def improved_ratio(envelope, i, window):
    steadier = np.linalg.norm(envelope) / len(envelope)
    after, before = envelope[i : i + window], envelope[i - window : i]
    return (np.linalg.norm(after) + steadier) / (np.linalg.norm(before) + steadier)


def aic(x, k):
    return k * np.log(x[:k].var()) + (len(x) - k) * np.log(x[k:].var())
