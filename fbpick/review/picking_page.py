"""Writes gathers into one page on which a person picks. Its script and style are in `page/`."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np

from fbpick.config.schema import Config
from fbpick.errors import ConfigError
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.atomic import atomic_path
from fbpick.qc import style
from fbpick.qc.gather_plot import View, flattening_shift_ms, time_range_ms
from fbpick.qc.sample import SAMPLE_MARK
from fbpick.review.find import Place
from fbpick.review.pictures import neighbourhood, overlaid_gathers
from fbpick.survey.survey import Survey
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.traces.batch import Batch, decoded_rows, piece_traces

MOST_SAMPLES = 40_000_000  # about 110 MB of page
MOST_TRACES = 200_000
_SCRIPTS = ("traces.js", "edits.js", "drawing.js", "controls.js")
_HALF_PEAK = 30_000  # near the top of float16, which leaves nine decades for weak arrivals
_COLOURS = {name: colour for name, (colour, _) in style.STATUS_STYLE.items()} | {
    "reference": style.RED,
    "yours": style.GREEN,
    "rejected": "#B00020",
}


class _Panel(NamedTuple):
    """Some traces of a gather, the samples of them that the page holds, and their other columns."""

    title: str
    batch: Batch
    files: np.ndarray
    rows: range
    samples: range
    shown: dict[str, Any]


def write_gather_page(
    path: Path,
    survey: Survey,
    places: Sequence[tuple[Place, str]],
    config: Config,
    view: View,
    table: PickTable | None,
    reference: PickTable | None,
) -> None:
    """Whole gathers with their picks. A time range also limits the samples that the page holds."""
    config = survey.resolve(config)

    def panels() -> Iterator[_Panel]:
        gathers = overlaid_gathers(survey, places, config, view, table, reference)
        for batch, names, overlay, title in gathers:
            shift_ms = flattening_shift_ms(overlay)
            first_ms, last_ms = _recorded_ms(batch)
            shown: dict[str, Any] = {
                "time_ms": overlay.picks.time_ms,
                "status": overlay.picks.status,
                "reference_ms": overlay.reference_ms,
                "shift_ms": shift_ms,
            }
            for name, reduced in (("range_ms", False), ("flat_range_ms", True)):
                own = replace(view, reduced=reduced)
                given = view.time_range_ms if reduced == view.reduced else None
                shown[name] = given or time_range_ms(first_ms, last_ms, overlay, shift_ms, own)
            drawn_shift_ms = shift_ms if view.reduced else np.zeros(len(batch))
            samples = _samples_within(batch, view.time_range_ms, drawn_shift_ms)
            yield _Panel(title, batch, names, range(len(batch)), samples, shown)

    settings = {"display": view.display, "gain": view.gain, "reduced": view.reduced}
    legend = ["good", "doubtful", "interpolated"]
    if reference:
        legend.append("reference")
    remedy = "Choose fewer gathers, keep fewer samples with --time FROM TO, or write a .pdf."
    _write(path, survey, config, panels(), settings | {"legend": legend}, remedy)


def write_sample_page(
    path: Path, survey: Survey, rows: Any, table: PickTable, below_db: float
) -> None:
    """Each sampled trace among its neighbours, without fbpick's picks."""
    table.require(["trace"], "drawing")
    config = survey.resolve(table.config)
    random = np.random.default_rng(0)

    def panels() -> Iterator[_Panel]:
        for row in rows.to_pylist():
            batch, names, near, own = neighbourhood(survey, row, table)
            # The window is moved at random, so that the pick has no fixed place on the screen.
            periods = np.array([-4, 4]) + random.uniform(-1.5, 1.5)
            top_ms, bottom_ms = row["time_ms"] + float(config.pick.period_ms) * periods
            samples = _samples_within(batch, (top_ms, bottom_ms), np.zeros(len(batch)))
            title = f"FFID {batch.headers['ffid'][own]}, channel {batch.headers['channel'][own]}"
            shown = {"sampled": own - near.start, "range_ms": (top_ms, bottom_ms)}
            yield _Panel(title, batch, names, near, samples, shown)

    settings = {"display": "wiggle", "gain": "trace", "reduced": False, "legend": []}
    settings["sample"] = {SAMPLE_MARK: below_db}
    _write(path, survey, config, panels(), settings, "Give a wider --margin, or write a .pdf.")


def saved_name(page: Path) -> str:
    """The name of the table that a page's Save button downloads."""
    return f"{page.stem}.manual.csv"


def _write(
    path: Path,
    survey: Survey,
    config: Config,
    panels: Iterable[_Panel],
    settings: dict[str, Any],
    remedy: str,
) -> None:
    names = dict.fromkeys(stored_name(source.layout.path) for source in survey.sources)
    numbers = {name: number for number, name in enumerate(names)}
    parts = []
    titles = []
    traces = 0
    samples = 0
    for index, panel in enumerate(panels):
        traces += len(panel.rows)
        samples += len(panel.rows) * len(panel.samples)
        if samples > MOST_SAMPLES or traces > MOST_TRACES:
            raise ConfigError(
                f"{path}: a page holds at most {MOST_SAMPLES:,} samples and {MOST_TRACES:,} "
                f"traces, and gather {index + 1:,} brings it to {samples:,} samples in "
                f"{traces:,} traces. {remedy}"
            )
        titles.append(panel.title)
        parts.append(_data(f"gather-{index}", _json(_columns(panel, numbers))))
        parts.append(_data(f"samples-{index}", _encoded_samples(panel)))
    page = settings | {
        "name": path.name,
        "table_name": saved_name(path),
        "files": list(names),
        "titles": titles,
        "period_ms": float(config.pick.period_ms),
        "colours": _COLOURS,
        "legend": [*settings["legend"], "yours", "rejected"],
    }
    script = "\n".join(map(_resource, _SCRIPTS))
    text = Template(_resource("page.html")).substitute(
        style=_resource("page.css"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data="\n".join([_data("page", _json(page)), *parts]),
    )
    with atomic_path(path) as working:
        working.write_bytes(text.encode())


def _recorded_ms(batch: Batch) -> tuple[float, float]:
    delay_ms = batch.headers["delay_ms"]
    return float(delay_ms.min()), float(delay_ms.max()) + batch.samples * batch.dt_ms


def _samples_within(
    batch: Batch, range_ms: tuple[float, float] | None, shift_ms: np.ndarray
) -> range:
    """The samples that cover the shifted time range on every trace; never none."""
    if not range_ms:
        return range(batch.samples)
    ends = np.add.outer(range_ms, shift_ms - batch.headers["delay_ms"]) / batch.dt_ms
    first = int(np.clip(np.floor(ends.min()), 0, batch.samples - 1))
    return range(first, int(np.clip(np.ceil(ends.max()), first, batch.samples - 1)) + 1)


def _columns(panel: _Panel, file_numbers: dict[str, int]) -> dict[str, Any]:
    headers = panel.batch.headers
    dt_ms = float(panel.batch.dt_ms)
    columns = {name: headers[name][panel.rows] for name in IDENTITY_COLUMNS}
    return columns | {
        "file": [file_numbers[name] for name in panel.files[panel.rows]],
        "start_ms": headers["delay_ms"][panel.rows] + panel.samples.start * dt_ms,
        "dt_ms": dt_ms,
        **panel.shown,
    }


def _encoded_samples(panel: _Panel) -> str:
    """Base64 of little-endian float16, with each trace less its median and scaled to its peak."""
    pieces = []
    step = piece_traces(panel.batch.samples)
    for start in panel.rows[::step]:
        traces = decoded_rows(panel.batch, start, min(start + step, panel.rows.stop))
        traces = np.nan_to_num(traces, posinf=0, neginf=0)
        kept = traces[:, panel.samples.start : panel.samples.stop].astype(np.float64)
        kept -= np.median(traces, axis=1, keepdims=True)
        kept /= np.abs(kept).max(axis=1, keepdims=True) + 1e-300
        pieces.append((_HALF_PEAK * kept).astype("<f2").tobytes())
    return base64.b64encode(b"".join(pieces)).decode()


def _json(value: dict[str, Any]) -> str:
    """JSON with null for NaN, and with no `<` by which a user's text could end its element."""

    def listed(column: np.ndarray) -> list[Any]:
        if column.dtype.kind == "f":
            column = np.where(np.isfinite(column), column.astype(float).round(6), np.array(None))
        return column.tolist()

    text = json.dumps(value, default=listed, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _data(name: str, text: str) -> str:
    return f'<script type="text/plain" id="{name}">{text}</script>'


def _resource(name: str) -> str:
    return (files("fbpick.review") / "page" / name).read_text(encoding="utf-8")
