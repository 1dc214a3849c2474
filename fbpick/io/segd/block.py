"""The fields of a SEG-D header block. Bytes count from 1, as in the standard."""

import math
import struct

BLOCK_BYTES = 32


class UnreadableRecordError(Exception):
    """One record cannot be read. The message is the cause, as in `it is cut in its headers`."""


class Block:
    """Big-endian fields from byte `first` to byte `last`. Past the block's end they are 0."""

    def __init__(self, data: bytes, size: int = BLOCK_BYTES) -> None:
        self.data = data.ljust(size, b"\0")

    def byte(self, at: int) -> int:
        """One byte, unsigned."""
        return self.data[at - 1]

    def high(self, at: int) -> int:
        """A byte's upper four bits."""
        return self.data[at - 1] >> 4

    def low(self, at: int) -> int:
        """A byte's lower four bits."""
        return self.data[at - 1] & 15

    def unsigned(self, first: int, last: int) -> int:
        """A binary number."""
        return int.from_bytes(self.data[first - 1 : last])

    def signed(self, first: int, last: int) -> int:
        """A binary number in two's complement."""
        return int.from_bytes(self.data[first - 1 : last], signed=True)

    def decimal(self, first: int, last: int, escape: int | None = None) -> int:
        """Binary-coded decimal. A field filled with F stands for `escape`, where there is one."""
        digits = self.data[first - 1 : last].hex()
        if digits.isdecimal():
            return int(digits)
        if escape is None or digits.strip("f"):
            raise UnreadableRecordError(f"a header has {digits.upper()} for a decimal number")
        return escape

    def station(self, first: int) -> float:
        """A line or point number: five bytes, of which two are a fraction."""
        return self.signed(first, first + 4) / 65_536

    def real(self, first: int, last: int) -> float:
        """An IEEE float of four or eight bytes; NaN where it is infinite or absurd."""
        code = ">f" if last - first == 3 else ">d"
        (value,) = struct.unpack(code, self.data[first - 1 : last])
        return value if abs(value) < 1e12 else math.nan


def split_blocks(data: bytes) -> list[Block]:
    """Consecutive blocks of 32 bytes."""
    return [Block(data[at : at + BLOCK_BYTES]) for at in range(0, len(data), BLOCK_BYTES)]
