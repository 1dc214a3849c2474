"""Gradient steps on one network, from a pool of examples."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import optax

from fbpick.picking.network import design as inputs
from fbpick.picking.network.design import DESIGNS, Design
from fbpick.training import examples
from fbpick.training.examples import Example
from fbpick.training.jax_network import Weights, distillation_loss, loss
from fbpick.training.simulator.draws import Draws

Shape = tuple[int, int]  # the views in a step, and the traces of each
_MIRRORED_FACTS = {
    inputs.OFFSET_BEFORE: inputs.OFFSET_AFTER,
    inputs.OFFSET_AFTER: inputs.OFFSET_BEFORE,
    inputs.START_BEFORE: inputs.START_AFTER,
    inputs.START_AFTER: inputs.START_BEFORE,
}
_WEIGHT_DECAY = 0.02


def _rule() -> optax.GradientTransformation:
    """Muon (Jordan et al., 2024) for the layers' weights and Adam for the rest, at a rate of 1."""

    def matrix_axes(weights: Weights) -> dict[str, Any]:
        axes = optax.contrib.MuonDimensionNumbers(reduction_axis=(0, 1, 2), output_axis=3)
        return {name: None if name.endswith(("bias", "head")) else axes for name in weights}

    muon = optax.contrib.muon(
        1.0,
        weight_decay=_WEIGHT_DECAY,
        consistent_rms=0.2,
        muon_weight_dimension_numbers=matrix_axes,
    )
    return optax.chain(optax.clip_by_global_norm(3), muon)


@functools.partial(jax.jit, static_argnames="design")
def _gradient(
    weights: Weights, views: jax.Array, targets: jax.Array, design: Design
) -> tuple[jax.Array, Weights]:
    cost = loss if design in DESIGNS else distillation_loss
    return jax.value_and_grad(cost)(weights, views, targets, design)


@jax.jit
def _update(weights: Weights, state: Any, gradient: Weights, rate: float) -> tuple[Weights, Any]:
    steps, state = _rule().update(gradient, state, weights)
    return {name: weights[name] + rate * steps[name] for name in weights}, state


class Optimiser:
    """A network's weights, and the momentum of their training."""

    def __init__(self, design: Design, weights: dict[str, np.ndarray]) -> None:
        self.design = design
        self._weights: Any = weights
        self._state = _rule().init(weights)

    @property
    def weights(self) -> dict[str, np.ndarray]:
        """The present weights."""
        return {name: np.asarray(values) for name, values in self._weights.items()}

    def snapshot(self) -> list[np.ndarray]:
        """Everything that the next step depends on."""
        return [np.asarray(array) for array in jax.tree.leaves((self._weights, self._state))]

    def restore(self, snapshot: Sequence[np.ndarray]) -> None:
        """Go back to a snapshot."""
        structure = jax.tree.structure((self._weights, self._state))
        self._weights, self._state = jax.tree.unflatten(structure, snapshot)

    def train(
        self, draws: Draws, pool: Sequence[Example], rates: np.ndarray, shapes: Sequence[Shape]
    ) -> float:
        """Take one step at each learning rate, in a random one of the shapes. Return the mean loss."""
        pools = dict.fromkeys(shapes, pool)
        # Short lines have shapes of their own where there are several. A blank has no teacher.
        if len(pools) > 1 or self.design not in DESIGNS:
            for shape in pools:
                pools[shape] = [each for each in pool if len(each.inputs) >= shape[1]]
        summed = 0.0
        for rate in rates:
            shape = shapes[int(draws.integers(len(shapes)))]
            views, targets = self._batch(draws, pools[shape], *shape)
            cost, gradient = _gradient(self._weights, views, targets, self.design)
            self._weights, self._state = _update(self._weights, self._state, gradient, float(rate))
            summed += float(cost)
        return summed / max(len(rates), 1)

    def _batch(
        self, draws: Draws, pool: Sequence[Example], count: int, traces: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Runs of traces from random examples. A line that is too short is followed by blanks."""
        views = np.zeros((count, traces, *pool[0].inputs.shape[1:]), np.float16)
        targets = np.full((count, traces, pool[0].targets.shape[1]), np.nan, np.float32)
        targets[..., examples.WEIGHT] = 0
        for view, target in zip(views, targets, strict=True):
            example = pool[int(draws.integers(len(pool)))]
            last = max(len(example.inputs) - traces, 0)
            start = np.clip(draws.integers(-4, last + 5), 0, last)
            chosen = slice(start, start + traces)
            size = len(example.inputs[chosen])
            order = slice(None, None, int(draws.sign()))
            view[:size] = example.inputs[chosen][order]
            target[:size] = example.targets[chosen][order]
            if order.step < 0:
                facts = view[..., inputs.FIRST_FACT :]
                facts[..., list(_MIRRORED_FACTS)] = facts[..., list(_MIRRORED_FACTS.values())]
            has_polarity = view[0, 0, inputs.FIRST_FACT + inputs.HAS_POLARITY]
            # A teacher's outputs hold only for the sign that it saw.
            if self.design in DESIGNS and not has_polarity and draws.chance(0.5):
                # Flipping the sign bit is many times quicker than arithmetic in float16.
                view.view(np.uint16)[..., : inputs.SIGNED_INPUTS] ^= 0x8000
                target[:, examples.REVERSED] = 1 - target[:, examples.REVERSED]
        return views, targets
