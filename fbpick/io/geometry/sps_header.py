"""What the H records of an SPS file say of its revision and its unit of length."""

import re
from dataclasses import dataclass

_VALUE_COLUMN = 32
_NUMBER = re.compile(rb"\d*[.,]?\d+(?:E[-+]?\d+)?")
# Every foot is this near to the international one.
_METRES_BY_NAME = (
    (rb"FEET|FOOT|(?<![A-Z])(US ?)?FT(US)?(?![A-Z])", 0.3048),
    (rb"YARD|\bYDS?\b", 0.9144),
    (rb"(?<!KILO)(?<!CENTI)MET(ER|RE)|^M\b", 1.0),
)
_SHORTEST_UNIT_M = 0.01
_LONGEST_UNIT_M = 2000.0


@dataclass
class SpsHeader:
    """Each is None or empty until a record states it."""

    is_revised: bool | None = None  # revision 2.1, rather than the original
    unit_name: str = ""
    factor: float | None = None  # from the grid's unit to metres

    def read(self, line: bytes) -> None:
        """Take in one H record, in upper case."""
        if line.startswith(b"H00"):
            if re.search(rb"2\.1(?![\d.])", line):
                self.is_revised = True
            elif re.search(rb"SPS ?0*1(?!\d)", line):
                self.is_revised = False
        elif line.startswith(b"H201"):
            number = _NUMBER.search(line, 4)
            factor = float(number[0].replace(b",", b".")) if number else 0.0
            if _SHORTEST_UNIT_M <= factor <= _LONGEST_UNIT_M:
                self.factor = factor
        elif re.match(rb"H20[ 0]", line):
            label = re.search(rb"GRID UNITS?", line)
            name = line[label.end() if label else _VALUE_COLUMN :]
            self.unit_name = name.strip(b" ;:.,\t").decode("ascii", "replace")

    @property
    def named_metres(self) -> float | None:
        """The length of the unit that H20 names."""
        name = self.unit_name.encode("ascii", "replace")
        return next((metres for names, metres in _METRES_BY_NAME if re.search(names, name)), None)

    @property
    def metres(self) -> float | None:
        """The length of the grid's unit. H201 defines it, and H20 only names it."""
        return self.factor or self.named_metres
