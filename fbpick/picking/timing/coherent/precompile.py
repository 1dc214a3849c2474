"""A program that compiles the kernels which a first run needs last and waits longest for."""

import gc

import numpy as np

from fbpick.config.schema import Config
from fbpick.kernels.ahead import end_with_parent
from fbpick.picking.calibration.lengths import with_period
from fbpick.picking.network.convolution import Network
from fbpick.picking.network.design import INPUTS, TIMING
from fbpick.picking.network.layers import run_lines
from fbpick.picking.network.views import Waveforms
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.by_network import Search
from fbpick.picking.timing.coherent.by_pilots import time_by_pilots


def compile_timing() -> None:
    """Time one blank trace: only the types of the arguments decide what is compiled."""
    settings = with_period(Settings(Config()), 16.0)
    # The layers come first, since the run needs them as soon as it has conditioned its traces.
    nothing = np.empty((0, INPUTS), np.float32)
    network = Network(*settings.model.packed[TIMING])
    run_lines(network, nothing, np.zeros(1, np.int64), nothing, nothing)
    start_ms = np.zeros(1)
    waveforms = Waveforms(np.zeros((1, 512), np.float32), 1.0, start_ms, start_ms, start_ms + 511)
    search = Search(start_ms + 256, start_ms + 224, start_ms + 288)
    time_by_pilots(waveforms, search, np.arange(2), settings)


if __name__ == "__main__":
    end_with_parent()
    gc.set_threshold(200_000)  # the compiler makes many objects, and keeps most
    compile_timing()
