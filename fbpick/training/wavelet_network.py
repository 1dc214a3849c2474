"""Trains the network of `picking/calibration/wavelet.py`, on stacks of simulated shots."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from fbpick.picking.calibration.stack import aligned_frames
from fbpick.picking.calibration.wavelet import WIDE_FRAME, stack_inputs
from fbpick.picking.network.design import STACK_LAYERS
from fbpick.picking.quality.confidence import logistic
from fbpick.training.examples import drawn_settings, opened
from fbpick.training.labelled import Labelled
from fbpick.training.simulator.draws import Draws

_STACKS_OF_A_SHOT = 3
_FEWEST_TRACES = 8
_STEPS = 4000
_BATCH = 256
# A lobe whose top is this many periods after the ray time is the one to follow.
_BEST_LAG = 0.08


def wavelet_examples(draws: Draws, shots: Iterable[Labelled]) -> tuple[np.ndarray, np.ndarray]:
    """The network's inputs for stacks on imperfect picks, and its two targets as probabilities."""
    inputs = []
    targets = []
    for shot in shots:
        is_visible = np.isfinite(shot.time_ms) & (shot.weight > 0.5)
        if is_visible.sum() < _FEWEST_TRACES or not shot.has_shot:
            continue
        recording = opened(shot)
        lag = np.median(shot.lag_periods[is_visible]) - _BEST_LAG
        upright = logistic(4 * np.cos(2 * np.pi * lag))
        for _ in range(_STACKS_OF_A_SHOT):
            settings = drawn_settings(draws, shot, draws.normal(0, 0.2), knows_wavelet=False)
            errors = draws.normal(0, draws.scale(0.01, 0.12), len(is_visible))
            errors += draws.some(draws.uniform(0, 0.2), len(errors)) * draws.choice([-0.5, 0.5, 1])
            # Picks that take a correlated wavelet for causal lie on its side lobes.
            errors += draws.uniform(-1.4, 0.3) if shot.is_zero_phase else draws.normal(0, 0.3)
            time_ms = np.where(is_visible, shot.time_ms + errors * settings.period_ms, np.nan)
            usual_sign = np.sign(shot.sign.sum() + 0.5)
            frames = aligned_frames(recording, time_ms, settings, WIDE_FRAME) * usual_sign
            if len(frames):
                values, sign = stack_inputs(frames)
                inputs.append(values)
                targets.append((shot.is_zero_phase, upright if sign > 0 else 1 - upright))
    return np.array(inputs, np.float32), np.array(targets, np.float32)


def _loss(weights: Any, inputs: jax.Array, targets: jax.Array) -> jax.Array:
    values = inputs
    for name in STACK_LAYERS:
        values = values @ weights[name] + weights[f"{name}_bias"]
        if name != "head":
            values = jax.nn.relu(values)
    costs = optax.sigmoid_binary_cross_entropy(values, targets)
    return jnp.mean(costs[:, 0] + costs[:, 1] * targets[:, 0])


def train_wavelet_network(
    draws: Draws, inputs: np.ndarray, targets: np.ndarray
) -> dict[str, np.ndarray]:
    """Adam, with noise on the inputs and a strong weight decay, since the examples are few."""
    weights: Any = {}
    for name, shape in STACK_LAYERS.items():
        weights[name] = draws.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(shape[1], np.float32)
    rule = optax.adamw(optax.cosine_decay_schedule(3e-3, _STEPS), weight_decay=0.5)
    state = rule.init(weights)

    @jax.jit
    def step(weights: Any, state: Any, inputs: jax.Array, targets: jax.Array) -> tuple[Any, Any]:
        changes, state = rule.update(jax.grad(_loss)(weights, inputs, targets), state, weights)
        return optax.apply_updates(weights, changes), state

    for _ in range(_STEPS):
        chosen = draws.integers(len(inputs), size=_BATCH)
        jitter = 0.1 * draws.standard_normal((_BATCH, inputs.shape[1]), np.float32)
        weights, state = step(weights, state, inputs[chosen] + jitter, targets[chosen])
    return {name: np.asarray(values) for name, values in weights.items()}
