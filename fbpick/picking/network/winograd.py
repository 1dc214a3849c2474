"""Winograd's minimal filter F(4, 3), which halves the products of a three-point filter along time.

Four outputs `y` of a filter `g` over six inputs `d` take six products in place of twelve
(Lavin and Gray, 2016):

    y = A ((G g) * (B d))

`G` is `FILTER_TRANSFORM`, and `B` and `A` are written out in `transform_inputs` and
`transform_sums`. Sums over traces and channels are taken before `A` is applied.
"""

import numpy as np

from fbpick.kernels.jit import leaf
from fbpick.kernels.simd import Lanes

SPAN = 4  # outputs at a time
COMPONENTS = 6
FILTER_TRANSFORM = np.array(
    [
        [1 / 4, 0, 0],
        [-1 / 6, -1 / 6, -1 / 6],
        [-1 / 6, 1 / 6, -1 / 6],
        [1 / 24, 1 / 12, 1 / 6],
        [1 / 24, -1 / 12, 1 / 6],
        [0, 0, 1],
    ]
)


@leaf
def transform_inputs(d: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """`B d`, for six neighbouring inputs."""
    even_at_one = d[4] - 4.0 * d[2]
    odd_at_one = d[3] - 4.0 * d[1]
    even_at_two = d[4] - d[2]
    odd_at_two = 2.0 * (d[3] - d[1])
    return (
        4.0 * d[0] - 5.0 * d[2] + d[4],
        even_at_one + odd_at_one,
        even_at_one - odd_at_one,
        even_at_two + odd_at_two,
        even_at_two - odd_at_two,
        4.0 * d[1] - 5.0 * d[3] + d[5],
    )


@leaf
def transform_sums(m: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """`A m`, for the six sums of products."""
    even_at_one = m[1] + m[2]
    odd_at_one = m[1] - m[2]
    even_at_two = m[3] + m[4]
    odd_at_two = m[3] - m[4]
    return (
        m[0] + even_at_one + even_at_two,
        odd_at_one + 2.0 * odd_at_two,
        even_at_one + 4.0 * even_at_two,
        odd_at_one + 8.0 * odd_at_two + m[5],
    )
