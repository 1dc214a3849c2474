"""The formulas of the delay-time method (Gardner, 1939; Barry, 1967), for layers under a station.

Layer `k` has the slowness `s_k`, and refractor `k` is its base. A charge at depth `D` has the thickness
`b_k` of each layer below it; at the surface, that is the whole thickness `h_k`. At elevation `z`:

    delay to refractor n = sum over k <= n of b_k sqrt(s_k^2 - s_(n+1)^2)
    uphole time          = sum of (h_k - b_k) s_k, and the rest of the hole at the last slowness
    static               = -(sum of b_k s_k + (z - max(sum of h_k, D) - datum) s_replacement)
"""

from typing import NamedTuple

import numpy as np

# The least ratio of a refractor's velocity to the weathering's, and to a deeper layer's above it.
LEAST_CONTRAST = 1.25
_LEAST_DEEP_CONTRAST = 1.05


class Earth(NamedTuple):
    """The layers under some places. A depth is 0 for a station at the surface.

    Picks give delays far better than thicknesses, so the delays are what is held.
    """

    delay_ms: np.ndarray  # `[place, layer]`: what each layer adds to the head wave along its base
    slowness: np.ndarray  # `[place, layer + 1]` in ms/m, from the weathering down

    @classmethod
    def of(cls, delay_ms: np.ndarray, slowness: np.ndarray) -> "Earth":
        """With each layer faster than the one above, as a head wave needs."""
        slowness = slowness.copy()
        for layer in range(1, slowness.shape[1]):
            contrast = LEAST_CONTRAST if layer == 1 else _LEAST_DEEP_CONTRAST
            slowness[:, layer] = np.minimum(slowness[:, layer], slowness[:, layer - 1] / contrast)
        return cls(delay_ms, slowness)

    def at(self, places: np.ndarray) -> "Earth":
        """The layers under the places with these indices."""
        return Earth(self.delay_ms[places], self.slowness[places])

    @property
    def layers(self) -> int:
        """How many lie above the last refractor."""
        return self.delay_ms.shape[1]

    @property
    def thickness_m(self) -> np.ndarray:
        """`[place, layer]`; negative where the delay is."""
        return self.delay_ms / self._delay_per_metre

    @property
    def base_m(self) -> np.ndarray:
        """`[place, layer]`: the depth of each refractor."""
        return self.thickness_m.cumsum(axis=1)

    def head_delay_ms(self, depth_m: np.ndarray, refractor: int) -> np.ndarray:
        """What the layers under a charge or a receiver add to the head wave along a refractor."""
        return np.sum(self._below_m(depth_m) * self._vertical_slowness(refractor), axis=1)

    def head_delay_gains(self, depth_m: np.ndarray, refractor: int) -> np.ndarray:
        """`[place, layer]`: the derivative of `head_delay_ms` by `delay_ms`."""
        steps = -np.diff(self._vertical_slowness(refractor), append=0, axis=1)
        return self._by_delay(np.where(self._is_above_base(depth_m), steps, 0))

    def uphole_ms(self, depth_m: np.ndarray) -> np.ndarray:
        """The vertical time from a charge to the surface."""
        passed_m = np.minimum(self.base_m, depth_m[:, None])
        slower = -np.diff(self.slowness, axis=1)
        return depth_m * self.slowness[:, -1] + np.sum(passed_m.clip(0) * slower, axis=1)

    def uphole_gains(self, depth_m: np.ndarray) -> np.ndarray:
        """`[place, layer]`: the derivative of `uphole_ms` by `delay_ms`."""
        slower = -np.diff(self.slowness, axis=1)
        return self._by_delay(np.where(self._is_above_base(depth_m), 0, slower))

    def hole_depth_m(self, depth_m: np.ndarray, uphole_ms: np.ndarray) -> np.ndarray:
        """The stated depth, or else that which the uphole time gives."""
        found_m = uphole_ms / self.slowness[:, 0]
        for layer, base_m in enumerate(self.base_m.clip(0).T):
            beyond_m = (uphole_ms - self.uphole_ms(base_m)) / self.slowness[:, layer + 1]
            found_m = np.where(beyond_m > 0, base_m + beyond_m, found_m)
        return np.where(depth_m > 0, depth_m, found_m)

    def static_ms(
        self, depth_m: np.ndarray, height_m: np.ndarray, replacement: float
    ) -> np.ndarray:
        """`height_m` is the surface's above the datum, and `replacement` a slowness in ms/m."""
        below_m = self._below_m(depth_m)
        in_layers_ms = np.sum(below_m * self.slowness[:, :-1], axis=1)
        return -(in_layers_ms + (height_m - depth_m - below_m.sum(axis=1)) * replacement)

    @property
    def _delay_per_metre(self) -> np.ndarray:
        return np.sqrt(-np.diff(self.slowness**2, axis=1))

    def _vertical_slowness(self, refractor: int) -> np.ndarray:
        """In each layer, of the head wave along a refractor; 0 below that."""
        along = self.slowness[:, refractor + 1, None]
        return np.sqrt((self.slowness[:, :-1] ** 2 - along**2).clip(0))

    def _is_above_base(self, depth_m: np.ndarray) -> np.ndarray:
        return (depth_m[:, None] <= 0) | (depth_m[:, None] < self.base_m)

    def _below_m(self, depth_m: np.ndarray) -> np.ndarray:
        """`b_k` of the module's equations."""
        to_base_m = np.where(self._is_above_base(depth_m), self.base_m - depth_m[:, None], 0)
        return np.diff(to_base_m, prepend=0, axis=1)

    def _by_delay(self, by_base: np.ndarray) -> np.ndarray:
        """Turn derivatives by each base's depth into those by each layer's delay."""
        # A thicker layer lowers its own base and all those below.
        by_thickness = np.flip(np.flip(by_base, axis=1).cumsum(axis=1), axis=1)
        return by_thickness / self._delay_per_metre
