"""Revision 3's position blocks, which follow a source's block or a trace's header."""

import math

from fbpick.io.segd.block import Block

_COORDINATE_BLOCKS = (0x51, 0x52)


def coordinate_block(blocks: list[Block]) -> int | None:
    """Which of these blocks holds the position. Of two, a map grid is preferred to angles."""
    valid = [
        index
        for index, block in enumerate(blocks)
        if block.byte(32) in _COORDINATE_BLOCKS
        and block.byte(27) == 1
        and math.isfinite(block.real(1, 8) + block.real(9, 16))
    ][:2]
    on_grid = [index for index in valid if not _may_be_angles(blocks[index])]
    return next(iter(on_grid or valid), None)


def _may_be_angles(block: Block) -> bool:
    return max(abs(block.real(1, 8)), abs(block.real(9, 16))) <= 360
