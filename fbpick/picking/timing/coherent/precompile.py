"""A program that compiles the timing kernels, which a first run needs last and waits longest for."""

import gc

import numpy as np

from fbpick.config.schema import Config
from fbpick.kernels.ahead import end_with_parent
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import empty_tiles
from fbpick.picking.conditioning.windows import Windows
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.line import Search
from fbpick.picking.timing.coherent.repick import time_lines
from fbpick.picking.timing.measures import measure_arrivals


def compile_timing() -> None:
    """Time no traces at all: only the types of the arguments decide what is compiled."""
    lengths_ms = {"pick.period_ms": 32.0, "pick.window_ms": 32.0, "corridor.width_ms": 64.0}
    settings, values, indices = Settings(Config()).but(lengths_ms), np.empty(0), np.empty(0, int)
    spans = np.empty((0, 3, LANES), np.float32)
    windows = Windows(indices, empty_tiles(0, 64), spans, values, 2.0, values, indices)
    search = Search(values, values, values, values)
    time_lines(windows, search, np.zeros(1, np.int64), 1.0, settings)
    measure_arrivals(windows, values, settings)


if __name__ == "__main__":
    end_with_parent()
    gc.set_threshold(200_000)  # the compiler makes many objects, and keeps most
    compile_timing()
