"""What `fbpick inspect` finds in a survey's headers."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.io.seismic.foreign import text_header
from fbpick.io.seismic.peek import opened
from fbpick.io.seismic.probe import TEXT_BYTES
from fbpick.io.seismic.source import Source
from fbpick.survey.survey import Survey

_RANGED = ("ffid", "channel", "delay_ms", *GEOMETRY_COLUMNS)


def describe_survey(survey: Survey, report: Callable[[int, int], None] | None) -> dict[str, Any]:
    """Read every trace header. A folder's layout is that of its first file."""
    sizes: Counter[int] = Counter()
    kinds: Counter[int] = Counter()
    ranges = {name: [np.inf, -np.inf] for name in _RANGED}
    first_delay_ms = None
    for source in survey.sources:
        for batch in source.batches():
            sizes.update(np.diff(batch.bounds).tolist())
            codes, counts = np.unique(batch.headers["kind"], return_counts=True)
            kinds.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
            if first_delay_ms is None:
                first_delay_ms = float(batch.headers["delay_ms"][0])
            for name, (low, high) in ranges.items():
                column = batch.headers[name].astype(float)
                ranges[name] = [
                    np.fmin.reduce(column, initial=low),
                    np.fmax.reduce(column, initial=high),
                ]
            if report:
                report(kinds.total(), survey.traces)
    first = survey.sources[0]
    layout, settings = first.layout, first.settings
    warnings = [*dict.fromkeys(w for source in survey.sources for w in source.findings.warnings)]
    warnings += survey.skipped.values()
    if ranges["delay_ms"][0] != ranges["delay_ms"][1]:
        warnings.append("the delay differs between traces; each trace's own is applied.")
    if unpicked := sum(count for code, count in kinds.items() if code not in settings.trace_kinds):
        warnings.append(f"{unpicked:,} traces are of kinds outside input.trace_kinds: not picked.")
    if len({(source.layout.samples, source.layout.dt_ms) for source in survey.sources}) > 1:
        warnings.append("the files have different time axes; each file's own is used.")
    return {
        "input": str(survey.path),
        "files": len(survey.sources),
        "container": layout.container,
        "revision": layout.revision if layout.container == "segy" else None,
        "byte_order": layout.byte_order,
        "sample_format": layout.sample_format,
        "traces": survey.traces,
        "samples": layout.samples,
        "dt_ms": layout.dt_ms,
        "delay_ms": first_delay_ms,
        "gathers": sizes.total(),
        "gather_key": list(first.grouping.keys),
        "traces_per_gather": [min(sizes), max(sizes)],
        "trace_kinds": {str(code): count for code, count in kinds.most_common(20)},
        "length_unit": settings.length_unit,
        "coordinate_unit": settings.coordinate_unit,
        "ranges": {
            name: [float(low), float(high)] if low <= high else None
            for name, (low, high) in ranges.items()
        },
        "text_header": _text_lines(first),
        "reasons": first.findings.reasons,
        "warnings": warnings,
    }


def _text_lines(source: Source) -> list[str]:
    if source.layout.container != "segy":
        return []
    with opened(source.layout.path) as peek:
        text = text_header(peek.read(source.layout.label_bytes, TEXT_BYTES)) or ""
    text = "".join(character if character.isprintable() else " " for character in text)
    lines = (text[start : start + 80].rstrip() for start in range(0, len(text), 80))
    return [line for line in lines if line[3:].strip()]
