"""The traces of one receiver line, and what the coherent method learns about each.

All times are in fractional samples, unless a comment says otherwise.
"""

from typing import NamedTuple

import numpy as np


class Search(NamedTuple):
    """Where each trace's arrival may be."""

    first: np.ndarray  # the first recorded sample
    low: np.ndarray  # the earliest and latest time for a pick
    high: np.ndarray
    centre: np.ndarray  # of the corridor


class Line(NamedTuple):
    """A line's traces and the present estimates, which each step of `line_picker` improves."""

    traces: np.ndarray  # with wide margins of zeros
    first: np.ndarray  # as in `Search`
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    arrival: np.ndarray
    gain: np.ndarray  # gives the arrival a mean energy of 1; negative on a reversed trace
    noise: np.ndarray  # mean energy before the arrival, after gain
    correlation: np.ndarray  # with the neighbours
    weight: np.ndarray  # in stacks


class Timings(NamedTuple):
    """What the method found on each trace."""

    arrival: np.ndarray
    variance: np.ndarray  # of the arrival, in squared periods
    first_lobe: np.ndarray  # the time of its extremum
    crossing: np.ndarray
    second_lobe: np.ndarray
    height: np.ndarray  # of the stack's first lobe, over the arrival's RMS
    precursor: np.ndarray  # mean amplitude of the opposite sign just before the pick, likewise
    earlier: np.ndarray  # the energy of a parallel event ahead, over the arrival's
    score: np.ndarray  # of the first lobe
    misfit: np.ndarray  # from the neighbours' picks, in standard deviations
    gain: np.ndarray  # as in `Line`
    noise: np.ndarray
    correlation: np.ndarray


class Wavelet(NamedTuple):
    """What an arrival looks like."""

    period: float
    polarity: float  # the sign of its first lobe, or of the central one if it is zero-phase
    lead: float  # how much of it comes before the arrival time: 0 unless it is zero-phase
    side_lobe: float  # the size of its side lobes, as a share of its own
