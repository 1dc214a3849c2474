"""A gather with known first breaks, whether simulated or picked by a person."""

from typing import NamedTuple

import numpy as np

from fbpick.traces.batch import Batch


class Labelled(NamedTuple):
    """One line of traces. Arrays have one entry for each trace, and NaN where nothing is known."""

    batch: Batch
    time_ms: np.ndarray  # infinite where the trace holds no arrival
    weight: np.ndarray  # how much each time counts in training
    sign: np.ndarray  # of the picked lobe
    period_ms: np.ndarray  # of the first arrival
    lag_periods: np.ndarray  # of the pick after the ray time
    has_crosstalk: np.ndarray  # 1 or 0
    is_zero_phase: bool
    has_shot: bool
    is_best_lobe: bool = True  # False if the times follow a lobe that only a user would ask for
    # Above 0, the times only show the event: any pick within this of them is as good as another.
    tolerance_ms: float = 0.0
