"""Writes the report page, with the worst gathers where the surveys are at hand."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from fbpick.io.atomic import atomic_path
from fbpick.qc.findings import Assessment
from fbpick.qc.gather_plot import View
from fbpick.qc.page import render_page
from fbpick.survey.survey import Survey
from fbpick.tables.pick_table import PickTable

_DRAWN_GATHERS = 4


def write_report(
    assessment: Assessment, tables: Sequence[PickTable], surveys: Sequence[Survey], path: Path
) -> None:
    """`surveys` is empty, or has one for each table."""
    gathers = _worst_gathers(assessment, tables, surveys)
    page = render_page(assessment, tables[0].config.quality.low_snr_db, gathers)
    with atomic_path(path) as working:
        working.write_bytes(page.encode(errors="replace"))


def _worst_gathers(
    assessment: Assessment, tables: Sequence[PickTable], surveys: Sequence[Survey]
) -> Iterator[Figure]:
    shots = assessment.totals.shots
    for part, survey in enumerate(surveys):
        from fbpick.review.find import place_of
        from fbpick.review.pictures import gather_figures

        table = tables[part]
        places = [
            (place_of(survey, shots["file"][shot], shots["trace"][shot], table), remark)
            for shot, remark in assessment.worst_shots[:_DRAWN_GATHERS]
            if shots["part"][shot] == part
        ]
        if places:
            yield from gather_figures(survey, places, table.config, View(), table)
