"""Recognises a shot that was saved as a file for each component, such as `110_z.sgy`."""

import re
from collections import defaultdict
from dataclasses import replace

from fbpick.io.peek import unpacked_name
from fbpick.io.source import Source
from fbpick.traces.segy_fields import CROSSLINE, INLINE, VERTICAL

_KINDS = {
    **dict.fromkeys(("z", "v", "vert", "vertical"), VERTICAL),
    **dict.fromkeys(("n", "y", "t", "h2", "north", "crossline", "transverse"), CROSSLINE),
    **dict.fromkeys(("e", "x", "r", "h1", "east", "inline", "radial"), INLINE),
}
_COMPONENT = re.compile(rf"(?<![a-z])({'|'.join(_KINDS)})(?![a-z])")


def with_components(sources: list[Source]) -> list[Source]:
    """Mark the files of one shot whose names differ only in a component, one being vertical."""
    shots: dict[object, dict[int, int]] = defaultdict(dict)
    for file, source in enumerate(sources):
        if source.sampled is None or len(source.sampled.shot) != 1:
            continue
        stem = unpacked_name(source.layout.path).stem.lower()
        for match in _COMPONENT.finditer(stem):
            name = (stem[: match.start()], stem[match.end() :])
            size = (source.layout.traces, source.layout.samples, source.layout.dt_ms)
            shots[name, size, int(source.sampled.shot[0])][_KINDS[match[0]]] = file
    marked = list(sources)
    for files in shots.values():
        if len(files) > 1 and VERTICAL in files:
            for kind, file in files.items():
                marked[file] = replace(sources[file], component=kind)
    return marked
