"""The strings that describe a SEG-2 file and each of its traces, such as `DELAY 0.0`."""

import re
import struct

LOCATIONS = ("SOURCE_LOCATION", "RECEIVER_LOCATION")
LONE_COMMA = re.compile(r"[-+]?\d+,\d+")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LOOSE_STRING = re.compile(rb"([A-Z][A-Z_]{2,31}) ([ -~]*)")


class Keys(dict[str, str]):
    """Each string's text by its keyword."""

    def word(self, key: str) -> str:
        """A string's first word, in upper case; nothing if there is none."""
        return self.get(key, "").upper().partition(" ")[0]

    def numbers(self, key: str) -> list[float]:
        """The numbers in a string. An absurd one is 0."""
        text = self.get(key, "")
        if key in LOCATIONS and self._has_separating_commas(text):
            text = text.replace(",", " ")
        values = [float(found.replace(",", ".")) for found in _NUMBER.findall(text)]
        return [value if abs(value) < 1e12 else 0.0 for value in values]

    def number(self, key: str, otherwise: float = 0.0) -> float:
        """The first number in a string."""
        values = self.numbers(key)
        return values[0] if values else otherwise

    @property
    def has_decimal_commas(self) -> bool:
        """Whether the writer's numbers are as in `0,00025`."""
        return "," in self.get("SAMPLE_INTERVAL", "")

    def _has_separating_commas(self, text: str) -> bool:
        """As in `1.5,2.5` and `1,2,3`, but not `1,5 2,5`. A lone `1,5` follows the interval."""
        if LONE_COMMA.fullmatch(text):
            return not self.has_decimal_commas
        return "." in text or re.search(r"\d,[-+]?\d+,[-+]?\d", text) is not None


def read_keys(data: bytes, mark: str, terminator: bytes) -> dict[str, str]:
    """The strings of one block. `mark` is the byte order, as `struct` writes it."""
    keys = _counted_strings(data, mark, terminator.partition(b"\0")[0].strip(b" "))
    if not any(re.fullmatch(r"[A-Z_]+", key) for key in keys):
        # Pickwin gives no lengths, and puts a star before some keywords.
        for key, value in _LOOSE_STRING.findall(data):
            keys[key.decode()] = value.decode().strip()
    return keys


def _counted_strings(data: bytes, mark: str, terminator: bytes) -> dict[str, str]:
    """Each is led by its length, and may have stale bytes after its terminator."""
    keys = {}
    at = 0
    while at + 2 < len(data):
        (size,) = struct.unpack_from(mark + "H", data, at)
        if size <= 2:
            break
        text = data[at + 2 : at + size].partition(b"\0")[0]
        if terminator:
            text = text.partition(terminator)[0]
        words = text.decode("latin-1").split()
        if words:
            keys[words[0].upper().lstrip("*")] = " ".join(words[1:])
        at += size
    return keys
