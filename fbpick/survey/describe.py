"""What `fbpick inspect` finds in a survey's headers."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.io.foreign import text_header
from fbpick.io.gathers.shots import hashed
from fbpick.io.peek import opened
from fbpick.io.segd.layout import SegdLayout
from fbpick.io.segy.probe import TEXT_BYTES
from fbpick.io.source import Source
from fbpick.picks import join_columns
from fbpick.survey.survey import Survey
from fbpick.traces.batch import Batch, Columns

_RANGED = ("ffid", "channel", "delay_ms", *GEOMETRY_COLUMNS)


def describe_survey(survey: Survey, report: Callable[[int, int], None] | None) -> dict[str, Any]:
    """Read every trace header. A folder's layout is that of its first file."""
    sizes: Counter[int] = Counter()
    kinds: Counter[int] = Counter()
    ranges = {name: [np.inf, -np.inf] for name in _RANGED}
    first_delay_ms = None
    shots = []
    for batch in survey.batches():
        sizes.update(np.diff(batch.bounds).tolist())
        shots.append(_shots(batch))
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
    layout = first.layout
    settings = first.settings
    warnings = list(dict.fromkeys(w for source in survey.sources for w in source.findings.warnings))
    warnings += survey.skipped.values()
    warnings += dict.fromkeys(s.findings.refusal for s in survey.sources if s.findings.refusal)
    is_regrouped = survey.index is not None and survey.index.is_regrouped
    if is_regrouped or not first.grouping.is_by_receiver:
        warnings += _shot_warnings(join_columns(shots), survey)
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
        "gather_key": ["ffid", "source"] if is_regrouped else list(first.grouping.keys),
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
    } | _segd_facts(survey)


def _segd_facts(survey: Survey) -> dict[str, Any]:
    layouts = [each.layout for each in survey.sources if isinstance(each.layout, SegdLayout)]
    if survey.sources[0].layout.container != "segd":
        return {}
    first = layouts[0].table[0]
    return {
        "revision": float(first["revision"]),
        "format_code": int(first["code"]),
        "records": sum(layout.records for layout in layouts),
        "auxiliary_traces": sum(layout.auxiliary_traces for layout in layouts),
    }


def _shots(batch: Batch) -> Columns:
    """A row for each gather."""
    starts = batch.bounds[:-1]
    headers = batch.headers
    x = np.nan_to_num(np.fmax.reduceat(headers["source_x"], starts))
    y = np.nan_to_num(np.fmax.reduceat(headers["source_y"], starts))
    return {
        "ffid": headers["ffid"][starts],
        "place": hashed(np.rint(x * 1e6), np.rint(y * 1e6)),
        "first_channel": np.minimum.reduceat(headers["channel"], starts),
        "last_channel": np.maximum.reduceat(headers["channel"], starts),
    }


def _shot_warnings(shots: Columns, survey: Survey) -> list[str]:
    """What only a pass over all headers shows."""
    order = np.lexsort((shots["first_channel"], shots["place"], shots["ffid"]))
    shots = {name: column[order] for name, column in shots.items()}
    is_same_ffid = np.diff(shots["ffid"]) == 0
    is_same_place = np.diff(shots["place"]) == 0
    is_part = is_same_place & (shots["first_channel"][1:] > shots["last_channel"][:-1])
    warnings = []
    if np.ptp(shots["ffid"]) and (is_same_ffid & is_part).any():
        warnings.append(
            f"FFID {shots['ffid'][np.argmax(is_same_ffid & is_part)]} is in parts that are picked "
            "apart. Sort the traces by FFID and channel."
        )
    elif (survey.is_folder or np.ptp(shots["ffid"])) and is_same_ffid.any():
        warnings.append(
            f"several shots have FFID {shots['ffid'][np.argmax(is_same_ffid)]}. They are picked "
            "apart, but --ffid and a side table's ffid cannot tell them apart."
        )
    return warnings


def _text_lines(source: Source) -> list[str]:
    if source.layout.container != "segy":
        return []
    with opened(source.layout.path) as peek:
        text = text_header(peek.read(source.layout.label_bytes, TEXT_BYTES)) or ""
    text = "".join(character if character.isprintable() else " " for character in text)
    lines = (text[start : start + 80].rstrip() for start in range(0, len(text), 80))
    return [line for line in lines if line[3:].strip()]
