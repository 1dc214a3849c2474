"""The networks and their loss in JAX. `picking/network/layers.py` is the same arithmetic in Numba."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from fbpick.picking.network.design import (
    CROSSTALK,
    EVENT,
    FIRST_LEVEL_WITH_MAXIMA,
    LOG_PERIOD,
    REVERSED,
    STRIDES,
    TIMING,
    ZERO_PHASE,
    Design,
    layer_shapes,
)
from fbpick.training import examples

Weights = dict[str, jax.Array]  # `NAME` and `NAME_bias` for each layer
# The standard deviation of a label in time bins, by the bins in a period.
_LABEL_WIDTH = {EVENT.bins_per_period: 0.9, TIMING.bins_per_period: 0.55}
# In distillation, the share of a label that is the true first break, where that can be seen.
_TRUE_SHARE = 0.5
_SIGN_SHARE = 0.4  # the weight in a loss of the lobe's sign


def initial_weights(design: Design, random: np.random.Generator) -> dict[str, np.ndarray]:
    """He's initialisation, scaled down on the residual branches and the head."""
    weights = {}
    for name, shape in layer_shapes(design).items():
        gain = 1.0 if name.startswith(("stem", "down")) else 0.4
        spread = gain * np.sqrt(2 / np.prod(shape[:3]))
        weights[name] = random.normal(0, spread, shape).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(shape[3], np.float32)
    weights["head_bias"][: design.bins_per_position] = -3
    return weights


def _convolve(
    weights: Weights, name: str, values: jax.Array, strides: tuple[int, int] = (1, 1)
) -> jax.Array:
    filters = weights[name]
    padding = [(size // 2, size // 2) for size in filters.shape[:2]]
    layout = ("NHWC", "HWIO", "NHWC")
    summed = lax.conv_general_dilated(values, filters, strides, padding, dimension_numbers=layout)
    return summed + weights[f"{name}_bias"]


def forward(weights: Weights, inputs: jax.Array) -> jax.Array:
    """From `[view, trace, position, INPUTS]` to `[view, trace, position, OUTPUTS]`."""
    values = jax.nn.relu(_convolve(weights, "stem", inputs))
    values += jax.nn.relu(_convolve(weights, "block0", values))
    levels = [values]
    for level, strides in enumerate(STRIDES, 1):
        values = jax.nn.relu(_convolve(weights, f"down{level}", values, strides))
        values += jax.nn.relu(_convolve(weights, f"block{level}", values))
        if level >= FIRST_LEVEL_WITH_MAXIMA:
            earlier = lax.cummax(values, axis=2)
            later = lax.cummax(values, axis=2, reverse=True)
            joined = jnp.concatenate([values, earlier, later], axis=3)
            values += jax.nn.relu(_convolve(weights, f"maxima{level}", joined))
        levels.append(values)
    for level in range(len(STRIDES), 0, -1):
        finer = levels[level - 1]
        values = _convolve(weights, f"up{level}", values)
        for axis, stride in enumerate(STRIDES[level - 1], 1):
            values = values.repeat(stride, axis)
        values = finer + values[:, : finer.shape[1]]
        values += jax.nn.relu(_convolve(weights, f"merge{level}", values))
    return _convolve(weights, "head", values)


def loss(weights: Weights, inputs: jax.Array, targets: jax.Array, design: Design) -> jax.Array:
    """Cross-entropy of the first break's bin, with "no arrival" as one more class of score zero.

    The side outputs are read at the first break, and trained where their targets are known.
    """
    result = forward(weights, inputs.astype(jnp.float32))
    views, traces, positions, _ = result.shape
    scores = result[..., : design.bins_per_position].reshape(views, traces, -1)
    has_arrival = jnp.isfinite(targets[..., examples.BIN])
    apart, label = _true_label(targets, scores.shape[2], design)
    # A rough label is the network's own answer within the tolerance, so it teaches no timing.
    tolerance = jnp.nan_to_num(targets[..., examples.TOLERANCE, None])
    own = jax.nn.softmax(jnp.where(jnp.abs(apart) < tolerance + 1, lax.stop_gradient(scores), -1e9))
    label = jnp.where(tolerance > 0, own, label) * has_arrival[..., None]
    cost = _log_normaliser(scores) - jnp.sum(label * scores, axis=2)

    by_position = label.reshape(views, traces, positions, -1).sum(axis=3)
    side = jnp.sum(result * by_position[..., None], axis=2)
    tasks = (
        (LOG_PERIOD, examples.LOG_PERIOD, _period_cost, 0.3),
        (ZERO_PHASE, examples.ZERO_PHASE, optax.sigmoid_binary_cross_entropy, 1.5),
        (CROSSTALK, examples.CROSSTALK, optax.sigmoid_binary_cross_entropy, 0.15),
        (REVERSED, examples.REVERSED, optax.sigmoid_binary_cross_entropy, _SIGN_SHARE),
    )
    for output, column, task_cost, share in tasks:
        is_known = has_arrival & jnp.isfinite(targets[..., column])
        target = jnp.where(is_known, targets[..., column], 0)
        cost += share * is_known * task_cost(side[..., output], target)
    return jnp.mean(cost * targets[..., examples.WEIGHT])


def distillation_loss(
    weights: Weights, inputs: jax.Array, targets: jax.Array, design: Design
) -> jax.Array:
    """Cross-entropy with a teacher's probabilities (Hinton et al., 2015), blended with the truth.

    The lobe's sign is the only side output that picking reads from the light network.
    """
    result = forward(weights, inputs.astype(jnp.float32))
    views, traces, positions, _ = result.shape
    teacher = targets[..., examples.TARGETS :].reshape(views, traces, positions, -1)
    scores = result[..., : design.bins_per_position].reshape(views, traces, -1)
    taught = teacher[..., : design.bins_per_position].reshape(views, traces, -1)
    taught = jnp.exp(taught - _log_normaliser(taught)[..., None])
    _, true = _true_label(targets, scores.shape[2], design)
    true *= jnp.isfinite(targets[..., examples.BIN, None])
    share = _TRUE_SHARE * targets[..., examples.WEIGHT, None]
    label = share * true + (1 - share) * taught
    cost = _log_normaliser(scores) - jnp.sum(label * scores, axis=2)
    is_reversed = jax.nn.sigmoid(teacher[..., REVERSED])
    sign_cost = optax.sigmoid_binary_cross_entropy(result[..., REVERSED], is_reversed)
    by_position = taught.reshape(views, traces, positions, -1).sum(axis=3)
    cost += _SIGN_SHARE * jnp.sum(sign_cost * by_position, axis=2)
    return jnp.mean(cost)


def _true_label(targets: jax.Array, bins: int, design: Design) -> tuple[jax.Array, jax.Array]:
    """Each bin's distance from the first break, and a Gaussian around that with a sum of 1."""
    true_bin = targets[..., examples.BIN]
    apart = jnp.arange(bins) - jnp.where(jnp.isfinite(true_bin), true_bin, 0)[..., None]
    return apart, jax.nn.softmax(-((apart / _LABEL_WIDTH[design.bins_per_period]) ** 2) / 2)


def _log_normaliser(scores: jax.Array) -> jax.Array:
    return jnp.logaddexp(jax.nn.logsumexp(scores, axis=2), 0)


def _period_cost(predicted: jax.Array, target: jax.Array) -> jax.Array:
    return 20 * optax.huber_loss(predicted, target, delta=0.1)
