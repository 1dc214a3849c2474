"""Solves the 2D elastic wave equation in a random layered earth, for one shot at a time.

The scheme is the staggered velocity-stress one of Virieux (1986), with the fourth-order
differences of Levander (1988). The air is a vacuum. Lengths are in cells, and the soil's P speed
is 1. First-arrival times come from the eikonal equation, by fast sweeping (Zhao, 2005).
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from fbpick.kernels.jit import leaf, serial_kernel
from fbpick.training.simulator.draws import Draws

SAMPLES_PER_PERIOD = 12
RECORD_SAMPLES = 300
_WIDTH = 448
_DEPTH = 88
_SPONGE = 28
_AIR = 4
_COURANT = 0.5
_NEAR = np.float32(9 / 8)
_FAR = np.float32(-1 / 24)
# The eikonal equation is solved on cells this many times finer.
_REFINEMENT = 2


class ElasticShot(NamedTuple):
    """Vertical ground velocity at every surface cell."""

    traces: np.ndarray  # float32 [cell, sample]
    ray_times: np.ndarray  # of the first arrival, in samples
    source: int  # the source's cell


def source_pulse(periods: np.ndarray) -> np.ndarray:
    """The source's time function: a short causal wavelet with a smooth start."""
    periods = np.maximum(periods, 0)
    return np.sin(2 * np.pi * 0.8 * periods) * periods * np.exp(-3.5 * periods)


def elastic_shot(draws: Draws) -> ElasticShot:
    """Draw an earth and a source, and record the shot."""
    wavelength = draws.scale(9, 22)
    speed, surface = _earth(draws, wavelength)
    is_soil = speed < 1.3
    shear_speed = speed / np.where(is_soil, draws.uniform(1.7, 2.6), draws.uniform(1.7, 3))
    shear_speed = np.maximum(shear_speed, speed.clip(0, 1) / 2.6)
    density = speed**0.25
    rigidity = density * shear_speed**2
    sample_time = wavelength / SAMPLES_PER_PERIOD
    steps_per_sample = int(np.ceil(sample_time * speed.max() / _COURANT))
    step = sample_time / steps_per_sample

    quality = np.where(is_soil, draws.scale(5, 30), draws.scale(20, 150))
    rows, columns = np.indices(speed.shape)
    to_edge = np.minimum(np.minimum(columns, _WIDTH - 1 - columns), _DEPTH - 1 - rows)
    sponge = 0.25 * speed * np.clip(1 - to_edge / _SPONGE, 0, 1) ** 2
    kept = np.exp(-step * (np.pi / wavelength / quality + sponge))
    corners = rigidity + 1e-12
    for axis in (0, 1):
        corners = 2 / (1 / corners + 1 / np.roll(corners, -1, axis))
    pushes = []
    for axis in (1, 0):
        mass = (density + np.roll(density, -1, axis)) / 2
        pushes.append(np.where(mass > 0, step / (mass + 1e-12), 0))
    lame = density * speed**2 - 2 * rigidity
    medium = np.array([lame * step, rigidity * step, corners * step, *pushes, kept], np.float32)

    column = _SPONGE + int(draws.choice([draws.integers(4, 30), draws.integers(30, 200)]))
    depth = draws.integers(1, 9) if draws.chance(0.4) else 0
    row = surface[column] + depth
    step_count = RECORD_SAMPLES * steps_per_sample
    pulse = source_pulse(np.arange(step_count) * step / wavelength).astype(np.float32)
    recorded = np.zeros((RECORD_SAMPLES, _WIDTH), np.float32)
    propagate(medium, pulse, row, column, bool(depth), surface - 1, recorded)

    slowness = np.kron(1 / np.maximum(speed, 0.05), np.ones((_REFINEMENT, _REFINEMENT)))
    times = np.full(slowness.shape, 1e9)
    times[_REFINEMENT * row, _REFINEMENT * column] = 0
    sweep_eikonal(slowness / _REFINEMENT, times)
    ray_times = times[_REFINEMENT * surface, _REFINEMENT * np.arange(_WIDTH)] / sample_time
    inside = slice(_SPONGE, _WIDTH - _SPONGE)
    return ElasticShot(recorded.T[inside].copy(), ray_times[inside], column - _SPONGE)


def _earth(draws: Draws, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    """P speeds as `[row, column]`, zero in the air; and each column's first row in the ground."""
    relief = draws.scale(0.1, 4) * draws.hills(draws.scale(25, 120), _WIDTH)
    surface = _AIR + np.round(relief - relief.min()).astype(np.int64)
    rows = np.arange(_DEPTH)[:, None]
    depth = rows - surface
    gradient = draws.scale(0.002, 0.08) if draws.chance(0.6) else 0
    speed = 1 + gradient * depth.clip(0, 20)
    top = surface + 0.0
    layer_speed = 1.0
    for layer in range(draws.integers(1, 4)):
        thickness = wavelength * draws.scale(0.12, 1.3)
        top = top + 1.5 + thickness * np.exp(0.4 * draws.random() * draws.hills(40, _WIDTH))
        layer_speed *= draws.scale(1.3, 4.5) if layer == 0 else draws.scale(1.1, 2)
        below = min(layer_speed, 6) * (1 + 0.05 * draws.hills(80, _WIDTH))
        below = below * (1 + draws.scale(0.0005, 0.008) * (rows - top).clip(0, 40))
        share = np.clip(rows - top, 0, 1)
        speed = 1 / ((1 - share) / speed + share / np.maximum(below, speed))
    grain = signal.lfilter([0.45], [1, -0.9], draws.standard_normal(speed.shape))
    speed = speed * np.exp(draws.scale(0.003, 0.06) * grain)
    return np.where(depth >= 0, speed, 0), surface


@leaf
def _difference(inner: np.float32, outer: np.float32) -> np.float32:
    return _NEAR * inner + _FAR * outer


@leaf
def _step_velocities(medium: np.ndarray, field: np.ndarray, row: int) -> None:
    vx = field[0]
    vz = field[1]
    xx = field[2]
    zz = field[3]
    xz = field[4]
    push_x = medium[3]
    push_z = medium[4]
    kept = medium[5]
    for index in range(field.shape[2] - 4):
        at = index + 2
        along = _difference(xx[row, at + 1] - xx[row, at], xx[row, at + 2] - xx[row, index + 1])
        down = _difference(xz[row, at] - xz[row - 1, at], xz[row + 1, at] - xz[row - 2, at])
        vx[row, at] = kept[row, at] * vx[row, at] + push_x[row, at] * (along + down)
    for index in range(field.shape[2] - 4):
        at = index + 2
        along = _difference(xz[row, at] - xz[row, index + 1], xz[row, at + 1] - xz[row, index])
        down = _difference(zz[row + 1, at] - zz[row, at], zz[row + 2, at] - zz[row - 1, at])
        vz[row, at] = kept[row, at] * vz[row, at] + push_z[row, at] * (along + down)


@leaf
def _step_stresses(medium: np.ndarray, field: np.ndarray, row: int, work: np.ndarray) -> None:
    vx = field[0]
    vz = field[1]
    xx = field[2]
    zz = field[3]
    xz = field[4]
    lame = medium[0]
    rigidity = medium[1]
    corner_rigidity = medium[2]
    kept = medium[5]
    along = work[0]
    down = work[1]
    for index in range(field.shape[2] - 4):
        at = index + 2
        along[at] = _difference(vx[row, at] - vx[row, index + 1], vx[row, at + 1] - vx[row, index])
    for index in range(field.shape[2] - 4):
        at = index + 2
        down[at] = _difference(vz[row, at] - vz[row - 1, at], vz[row + 1, at] - vz[row - 2, at])
    for stress, stretch in ((xx, along), (zz, down)):
        for at in range(field.shape[2]):
            swelling = lame[row, at] * (along[at] + down[at])
            shearing = (rigidity[row, at] + rigidity[row, at]) * stretch[at]
            stress[row, at] = kept[row, at] * stress[row, at] + swelling + shearing
    for index in range(field.shape[2] - 4):
        at = index + 2
        shear = _difference(vx[row + 1, at] - vx[row, at], vx[row + 2, at] - vx[row - 1, at])
        shear += _difference(vz[row, at + 1] - vz[row, at], vz[row, at + 2] - vz[row, index + 1])
        xz[row, at] = kept[row, at] * xz[row, at] + corner_rigidity[row, at] * shear


@serial_kernel
def propagate(
    medium: np.ndarray,
    pulse: np.ndarray,
    row: int,
    column: int,
    is_explosion: bool,
    receiver_rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take a step for each value of `pulse`, and record vertical velocity in `out[sample, column]`.

    `medium` is float32 `[6, row, column]`: Lamé's two moduli, the rigidity at cell corners and the
    inverse densities for each direction, all times the time step; then the share kept at each step.
    """
    field = np.zeros((5, medium.shape[1], medium.shape[2]), np.float32)
    work = np.zeros((2, medium.shape[2]), np.float32)
    # A faint stress keeps the quiet ground out of the denormal range, where processors crawl.
    for at in range(medium.shape[2]):
        for depth in range(medium.shape[1]):
            field[2, depth, at] = 1e-12 * medium[0, depth, at] * np.sin(at * at + 7.0 * depth * at)
    steps_per_sample = len(pulse) // len(out)
    for step in range(len(pulse)):
        for depth in range(2, medium.shape[1] - 2):
            _step_velocities(medium, field, depth)
        for depth in range(2, medium.shape[1] - 2):
            _step_stresses(medium, field, depth, work)
        if is_explosion:
            field[2, row, column] += pulse[step]
            field[3, row, column] += pulse[step]
        else:
            field[1, row - 1, column] += pulse[step]
        if step % steps_per_sample == 0:
            for at in range(medium.shape[2]):
                out[step // steps_per_sample, at] = field[1, receiver_rows[at], at]


@serial_kernel
def sweep_eikonal(slowness: np.ndarray, times: np.ndarray) -> None:
    """Lower `times` to the solution of `|grad t| = slowness`, by upwind sweeps in four directions."""
    rows, columns = slowness.shape
    for sweep in range(12):
        for row_step in range(1, rows - 1):
            row = row_step if sweep % 2 else rows - 1 - row_step
            for column_step in range(1, columns - 1):
                column = column_step if sweep // 2 % 2 else columns - 1 - column_step
                vertical = min(times[row - 1, column], times[row + 1, column])
                level = min(times[row, column - 1], times[row, column + 1])
                cost = slowness[row, column]
                time = min(vertical, level) + cost
                if abs(vertical - level) < cost:
                    time = (vertical + level + np.sqrt(2 * cost**2 - (vertical - level) ** 2)) / 2
                times[row, column] = min(times[row, column], time)
