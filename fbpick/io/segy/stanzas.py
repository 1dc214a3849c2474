"""What the extended text headers say of a file's unit of length."""

import re

_LOCATION_DATA = re.compile(r"\(\(\s*seg\s*:\s*location\s*data")
# The ellipsoid has a unit too, which need not be the grid's.
_GRID_UNIT = re.compile(r"(?:parameter|(?<!major )axis)[ \d]*unit name *=([ -~]{0,40})")


def location_unit(data: bytes) -> str | None:
    """`m` or `ft`, if the last Location Data stanza in these bytes names one of them."""
    for encoding in ("latin-1", "cp037"):
        parts = _LOCATION_DATA.split(data.decode(encoding).lower())
        if len(parts) < 2:
            continue
        stanza = parts[-1].partition("((")[0]
        for name in _GRID_UNIT.findall(stanza):
            if re.search(r"foot|feet|\bft", name):
                return "ft"
            if re.search(r"metre|meter", name):
                return "m"
    return None
