"""Draws chosen gathers, with picks from a table or made on the spot."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fbpick.config.schema import Config
from fbpick.errors import InputError
from fbpick.gather import Gather
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.picks import FLAG_TYPE, STATUS_NAMES, Picks
from fbpick.qc.gather_plot import Overlay, View, draw_gather, draw_neighbourhoods
from fbpick.review.find import Place, check_identity, place_of
from fbpick.review.rows import rows_for
from fbpick.survey.survey import Survey
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.traces.batch import Batch, Columns, decoded_rows

_NEIGHBOURS = 6
_PANELS = 6
_MOST_DRAWN_SAMPLES = 30_000_000


def gather_figures(
    survey: Survey,
    places: Sequence[tuple[Place, str]],
    config: Config,
    view: View,
    table: PickTable | None = None,
    reference: PickTable | None = None,
) -> Iterator[Figure]:
    """One figure for each place and remark."""
    for batch, _, overlay, title in overlaid_gathers(
        survey, places, config, view, table, reference
    ):
        step = len(batch) * batch.samples // _MOST_DRAWN_SAMPLES + 1
        yield draw_gather(_as_gather(batch, 0, len(batch), step), overlay, view, title, step)


def overlaid_gathers(
    survey: Survey,
    places: Sequence[tuple[Place, str]],
    config: Config,
    view: View,
    table: PickTable | None,
    reference: PickTable | None,
) -> Iterator[tuple[Batch, np.ndarray, Overlay, str]]:
    """Each gather with its traces' file names, its picks and its title.

    No table holds the corridor, so each is picked anyway.
    """
    config = survey.resolve(config)
    drawn = [place for place, _ in places]
    later = [name for name in table.names if re.match(r"time\d", name)] if table else []
    listed = rows_for(table, survey, drawn, ["snr_db", "status", *later]) if table else None
    references = rows_for(reference, survey, drawn, []) if reference else None
    if reference and not any(rows["is_listed"].any() for rows in references or ()):
        logging.getLogger("fbpick").warning(
            "%s: no row is of the drawn gathers, so no reference pick is drawn. Choose other "
            "gathers, or check that it is of this survey and that any file column names it.",
            reference.path,
        )
    for index, ((source, trace), remark) in enumerate(places):
        batch, files = survey.gather_at(source, trace)
        ffid = batch.headers["ffid"][0]
        overlay = _picked(batch, config)
        if table and listed:
            if not listed[index]["is_listed"].any():
                raise InputError(
                    f"{table.path}: it has no row for FFID {ffid} of {source.layout.path}. Give "
                    f"the survey that was picked."
                )
            overlay = replace(overlay, picks=_as_picks(listed[index], later))
        if references:
            overlay = replace(overlay, reference_ms=references[index]["time_ms"])
        _warn_if_unrecorded(batch, view, source.layout.path)
        title = f"{source.layout.path.name}, FFID {ffid}"
        if remark:
            title += f": {remark}"
        yield batch, files, overlay, title


def sample_figures(survey: Survey, rows: Any, table: PickTable) -> Iterator[Figure]:
    """Pages of the sampled traces, each among its neighbours."""
    table.require(["trace"], "drawing")
    period_ms = float(survey.resolve(table.config).pick.period_ms)
    listed = rows.to_pylist()
    for first in range(0, len(listed), _PANELS):
        panels = []
        for row in listed[first : first + _PANELS]:
            batch, _, near, own = neighbourhood(survey, row, table)
            gather = _as_gather(batch, near.start, near.stop, 1)
            panels.append((gather, own - near.start, row["time_ms"]))
        yield draw_neighbourhoods(panels, period_ms)


def neighbourhood(
    survey: Survey, row: dict[str, Any], table: PickTable
) -> tuple[Batch, np.ndarray, range, int]:
    """A row's gather and file names, and the places in it of its neighbours and of its own trace."""
    source, trace = place_of(survey, row.get("file"), row["trace"], table)
    batch, files = survey.gather_at(source, trace)
    is_own = (batch.headers["trace"] == trace) & (files == stored_name(source.layout.path))
    own = int(np.argmax(is_own))
    headers = {name: column[own] for name, column in batch.headers.items()}
    check_identity(table, row, headers, source.layout.path.name)
    near = range(max(own - _NEIGHBOURS, 0), min(own + _NEIGHBOURS + 1, len(batch)))
    return batch, files, near, own


def _warn_if_unrecorded(batch: Batch, view: View, path: Path) -> None:
    delay_ms = batch.headers["delay_ms"]
    first_ms = delay_ms.min()
    last_ms = delay_ms.max() + batch.samples * batch.dt_ms
    top_ms, bottom_ms = view.time_range_ms or (first_ms, last_ms)
    if not view.reduced and (top_ms >= last_ms or bottom_ms <= first_ms):
        logging.getLogger("fbpick").warning(
            "%s: FFID %d is recorded from %g to %g ms, so its picture is blank. Give --time in there.",
            path,
            batch.headers["ffid"][0],
            first_ms,
            last_ms,
        )


def _as_gather(batch: Batch, start: int, stop: int, step: int) -> Gather:
    headers = {name: column[start:stop:step] for name, column in batch.headers.items()}
    return Gather(decoded_rows(batch, start, stop, step), batch.dt_ms, **headers)


def _picked(batch: Batch, config: Config) -> Overlay:
    picked = pick_batch(batch, Settings(config))
    quality = config.quality
    cutoffs_db = {"low SNR under": quality.low_snr_db}
    if quality.min_snr_db != "none":
        cutoffs_db["dropped under"] = quality.min_snr_db
    return Overlay(
        picked.picks,
        picked.centre_ms,
        picked.half_width_ms,
        float(config.pick.period_ms),
        cutoffs_db,
    )


def _as_picks(rows: Columns, later: list[str]) -> Picks:
    status = np.array([STATUS_NAMES.index(name or "none") for name in rows["status"]], np.uint8)
    unknown = np.full(len(status), np.nan)
    extra = {name: rows[name] for name in later}
    return Picks(
        rows["time_ms"], rows["snr_db"], unknown, status, np.zeros(len(status), FLAG_TYPE), extra
    )
