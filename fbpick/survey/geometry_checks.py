"""Checks a survey's files against each other and against the geometry files beside them."""

from pathlib import Path

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.seismic.side_geometry import side_geometry
from fbpick.io.seismic.source import Source


def has_holes(sources: list[Source]) -> bool:
    """Whether the survey's table gets the columns of source depth and uphole time."""
    return any(source.settings.source_depths == "header" for source in sources)


def read_side_files(settings: Input) -> None:
    """Read them before any seismic file, so that a fault in one is not blamed on each of those."""
    if settings.geometry_csv:
        side_geometry(Path(settings.geometry_csv))


def check_geometry(survey: Path, sources: list[Source], settings: Input) -> None:
    """Add what looks suspect to the first file's warnings."""
    if settings.geometry_csv:
        _check_side_geometry(survey, sources, Path(settings.geometry_csv))


def _check_side_geometry(survey: Path, sources: list[Source], path: Path) -> None:
    """Report the table's rows and the survey's traces that do not match each other."""
    table, unmatched, example = side_geometry(path), 0, ""
    is_used = np.zeros(len(table.keys), bool)
    for source in sources:
        reader, ranges = source.reader(), source.ranges()
        for start in ranges:
            words = reader.words(start, min(start + ranges.step, ranges.stop), ("ffid", "channel"))
            rows = table.rows_of(words)
            is_used[rows[rows >= 0]] = True
            unmatched += int(np.sum(rows < 0))
            if unmatched and not example:
                example = "FFID {}, channel {}".format(
                    *(part[np.argmin(rows)] for part in words.values())
                )
    if not is_used.any():
        raise InputError(
            f"{path}: none of its rows matches a trace of {survey}, which begins with "
            f"{example}. Correct the table's ffid and channel, or input.header_bytes."
        )
    warnings = sources[0].findings.warnings
    if unmatched:
        warnings.append(
            f"{unmatched:,} traces have no row in {path} and keep their headers' geometry; the "
            f"first is {example}."
        )
    if not is_used.all():
        lines = np.sort(table.lines[~is_used])
        listed = ", ".join(map(str, lines[:5])) + " and more" * (len(lines) > 5)
        warnings.append(f"{len(lines):,} rows of {path} match no trace: lines {listed}.")
