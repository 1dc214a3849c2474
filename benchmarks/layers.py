"""The rate of the networks' layers on one core, as a share of that core's peak."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.simd import LANES, splat, total
from fbpick.picking.network.convolution import LAYER_COMPONENTS, Network
from fbpick.picking.network.design import (
    DESIGNS,
    INPUTS,
    LIGHT_TIMING,
    OUTPUTS,
    STRIDES,
    Design,
    layer_shapes,
)
from fbpick.picking.network.layers import run_lines
from fbpick.picking.network.model import SHIPPED, Model, load_model
from fbpick.picking.network.winograd import COMPONENTS, SPAN

TRACES = 48
POSITIONS = 32
# Enough sums to keep two multiply-add units busy, and few enough for the registers of AVX2.
_PEAK_SUMS = 8
_PEAK_STEPS = 200_000


@serial_kernel
def multiply_add(factor: float, steps: int) -> float:
    """Nothing but independent multiply-adds."""
    sum0 = splat(0.0)
    sum1 = splat(1.0)
    sum2 = splat(2.0)
    sum3 = splat(3.0)
    sum4 = splat(4.0)
    sum5 = splat(5.0)
    sum6 = splat(6.0)
    sum7 = splat(7.0)
    for _ in range(steps):
        sum0 = sum0 * factor + factor
        sum1 = sum1 * factor + factor
        sum2 = sum2 * factor + factor
        sum3 = sum3 * factor + factor
        sum4 = sum4 * factor + factor
        sum5 = sum5 * factor + factor
        sum6 = sum6 * factor + factor
        sum7 = sum7 * factor + factor
    return total(sum0 + sum1 + sum2 + sum3 + sum4 + sum5 + sum6 + sum7)


def least_seconds(work: Callable[[], object]) -> float:
    """The quickest of many runs."""
    times = []
    for _ in range(100):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def multiply_adds(design: Design, is_plain: bool) -> float:
    """For one position of one trace: by the plain formula, or with Winograd's filter."""
    shrinking = np.cumprod([1, *(across * along for across, along in STRIDES)])
    layers = load_model(SHIPPED).packed[design][1]
    count = 0.0
    for (name, shape), layer in zip(layer_shapes(design).items(), layers, strict=True):
        level = int(name[-1]) - name.startswith("merge") if name[-1].isdigit() else 0
        share = 1.0 if is_plain or layer[LAYER_COMPONENTS] == 1 else COMPONENTS / (3 * SPAN)
        count += share * np.prod(shape) / shrinking[level]
    return count


def positions_per_second(model: Model, design: Design) -> float:
    """On one line of random inputs."""
    network = Network(*model.packed[design])
    inputs = np.random.default_rng(0).random((TRACES, POSITIONS * INPUTS), np.float32)
    gains = np.ones((1, INPUTS), np.float32)
    out = np.empty((TRACES, POSITIONS * OUTPUTS), np.float32)
    seconds = least_seconds(lambda: run_lines(network, inputs, np.array([0, TRACES]), gains, out))
    return TRACES * POSITIONS / seconds


def never_silent(model: Model) -> Model:
    """With positive weights, under which no channel is skipped."""
    networks = {
        network: {name: np.abs(values) / 8 + 1e-3 for name, values in weights.items()}
        for network, weights in model.networks.items()
    }
    return replace(model, networks=networks)


def main() -> None:
    """Run the benchmark."""
    peak = _PEAK_STEPS * _PEAK_SUMS * LANES / least_seconds(lambda: multiply_add(0.5, _PEAK_STEPS))
    print(f"peak: {peak / 1e9:.0f} thousand million multiply-adds a second")
    model = load_model(SHIPPED)
    for design in (*DESIGNS, LIGHT_TIMING):
        done = multiply_adds(design, False) * positions_per_second(never_silent(model), design)
        plain = multiply_adds(design, True)
        equivalent = plain * positions_per_second(model, design)
        print(
            f"{design.name}: {done / peak:.0%} of the peak. The plain formula, at "
            f"{plain * design.positions_per_period:,.0f} a period, would need {equivalent / peak:.0%}"
        )


if __name__ == "__main__":
    main()
