"""A noise-free gather, and the truth about its first arrivals."""

from typing import NamedTuple

import numpy as np


class Wavefield(NamedTuple):
    """Arrays have one entry for each trace. Times are in samples from the record's start."""

    traces: np.ndarray  # [trace, sample]
    first_break: np.ndarray
    lag: np.ndarray  # of that pick after the ray time
    sign: np.ndarray  # of the picked lobe
    height: np.ndarray  # of the first arrival
    period: np.ndarray
    offset: np.ndarray  # in trace spacings
    shot: float  # the shot instant; NaN for an event with none
    is_correlated: bool
    is_best_lobe: bool  # False if a person would rather follow a lobe of the other sign
