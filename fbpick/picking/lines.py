"""Which traces are each other's neighbours on the ground."""

import numpy as np

from fbpick.batch import Batch
from fbpick.kernels.lines import mark_lines


def line_bounds(batch: Batch) -> np.ndarray:
    """Bounds, as of gathers, of the runs of traces that step evenly along a line.

    Steps are taken in the receiver's position relative to the source, which serves receiver
    gathers too. Without coordinates a gather is one line, in trace order.
    """
    headers = batch.headers
    x = headers["receiver_x"] - headers["source_x"]
    y = np.nan_to_num(headers["receiver_y"] - headers["source_y"])
    begins = np.ones(len(batch) + 1, bool)
    mark_lines(x, y, batch.bounds, begins)
    return np.flatnonzero(begins)
