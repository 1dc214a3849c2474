"""The traces of one receiver line, and what the coherent picker learns about each."""

from typing import NamedTuple

import numpy as np


class Line(NamedTuple):
    """One entry for each trace. Places are fractional columns of `rows`."""

    rows: np.ndarray  # the traces, with wide margins of zeros
    first: np.ndarray  # the first recorded column
    low: np.ndarray  # the earliest and latest place for a pick
    high: np.ndarray
    centre: np.ndarray  # of the corridor
    place: np.ndarray  # of the arrival, as far as it is known
    gain: np.ndarray  # gives the arrival a mean energy of 1; negative on a reversed trace
    noise: np.ndarray  # mean energy before the arrival, after gain
    likeness: np.ndarray  # correlation with the neighbours
    weight: np.ndarray  # in stacks


class Wavelet(NamedTuple):
    """What an arrival looks like."""

    period: float  # in columns
    polarity: float  # the sign of its first lobe, or of the central one if it is zero-phase
    lead: float  # how many columns of it come before the arrival time: 0 unless it is zero-phase
