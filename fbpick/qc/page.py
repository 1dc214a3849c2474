"""Lays the findings out as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import Any

from matplotlib.figure import Figure

from fbpick.qc import charts
from fbpick.qc.findings import FAULTS, Assessment

_MOST_ROWS = 50
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 1100px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc }
img { max-width: 100%; height: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em .9em; text-align: right; border-bottom: 1px solid #ddd }
summary { cursor: pointer; font-weight: 600; margin: .6em 0 }
.verdict { border-left: 8px solid #E69F00; background: #f5f5f5; padding: .1em 1.2em }
.sound { border-color: #0072B2 } .poor { border-color: #D55E00 } .note { color: #555 }
</style>"""
_LISTS = {
    "timing_errors": (
        "Mistimed shots",
        "A positive shift means that the picks are late: the trigger came early.",
    ),
    "geometry_errors": (
        "Likely geometry errors",
        "The picks fit if the station is moved as shown.",
    ),
    "elevation_errors": (
        "Wrong elevations",
        "Each is blank, or far from the ground that its neighbours give.",
    ),
    "reversed_cables": (
        "Cables laid backwards",
        "The picks fit if these channels swap ends. The position is that of the first.",
    ),
    "conflicting_repeats": (
        "Repeated shots that disagree",
        "Each row is the first of several shots at one position, with the scatter of their times.",
    ),
    "poor_shots": ("Poorly picked shots", "These have under half the usual share of good picks."),
    **{
        f"{fault}_receivers": (
            f"{fault.title()} receivers",
            "The share is of the receiver's traces.",
        )
        for fault in FAULTS
    },
}
_HEADINGS = {
    "ffid": "FFID",
    "x": "x ({})",
    "y": "y ({})",
    "z": "Elevation ({})",
    "ground": "Ground ({})",
    "first_channel": "From channel",
    "last_channel": "To channel",
    "move_x": "Move in x ({})",
    "move_y": "Move in y ({})",
    "shift_ms": "Shift (ms)",
    "scatter_ms": "Scatter (ms)",
    "min_offset": "From ({})",
    "max_offset": "To ({})",
    "velocity": "Velocity ({}/s)",
    "intercept_ms": "Intercept (ms)",
}


def render_page(assessment: Assessment, good_snr_db: float, gathers: Iterable[Figure]) -> str:
    """The verdict first, then the evidence."""
    found = assessment.findings
    unit = assessment.findings["length_unit"]
    inputs = found["inputs"]
    names = escape(", ".join(inputs if len(inputs) <= 10 else [*inputs[:10], "..."]))
    shares = ", ".join(
        f"{count / found['traces']:.1%} {name}" for name, count in found["status"].items()
    )
    expected = ""
    if (wrong := found["expected_wrong_good"]) is not None:
        expected = f" By their confidence, about {wrong:,.0f} of the good picks are wrong."
    parts = [
        f"{_HEAD}<title>First breaks: {names}</title><h1>First-break report</h1><p class=note>{names}</p>",
        f'<div class="verdict {found["verdict"]}"><h3>Verdict: {found["verdict"]}</h3>',
        f"<p>{found['traces']:,} traces, {found['shots']:,} shots, {found['receivers']:,} "
        f"receivers: {shares}.{expected}</p>",
        "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in found["attention"]) + "</ul></div>",
        "<h2>Time against offset</h2>",
        _image(charts.time_against_offset(assessment), "Pick times against offset"),
        _table(found["refractors"], unit),
        "<h2>SNR and status</h2>",
        _image(charts.distributions(assessment, good_snr_db), "SNR, status and flags"),
    ]
    if assessment.wavelets:
        parts += [
            "<h2>The stacked wavelet</h2><p class=note>Sampled traces, aligned on their picks. A "
            "faint lobe ahead of an onset means that the picks are half a period late.</p>",
            _image(charts.wavelets(assessment), "The stacked wavelet with the pick on it"),
        ]
    if found["shots"]:
        parts += [
            "<h2>Shots and receivers</h2><p class=note>A residual is the median delay of a station's "
            "picks against the survey's time-offset curve. A smooth pattern is statics.</p>",
            _image(charts.maps(assessment), "Shots and receivers by quality and residual"),
        ]
    parts.append("<h2>Reciprocal times</h2>")
    if found["reciprocity"]:
        text = (
            "{pairs:,} pairs differ by a median {median_ms} ms; 90% by under {percentile_90_ms} ms."
        )
        parts.append(
            f"<p>{text.format(**found['reciprocity'])} Mistimed and misplaced shots are left out.</p>"
        )
        parts.append(_image(charts.reciprocity(assessment), "Reciprocal-time differences"))
    else:
        parts.append("<p>No two shots with good picks stand on each other's receivers.</p>")
    parts.append("<h2>Suspects</h2>")
    for key, (title, note) in _LISTS.items():
        rows = found[key]
        if not rows:
            parts.append(f"<p>{title}: none found.</p>")
            continue
        if len(rows) > _MOST_ROWS:
            note += f" The worst {_MOST_ROWS} are shown; --json lists all."
        tag = "<details open>" if len(rows) <= 12 else "<details>"
        parts.append(f"{tag}<summary>{title}: {len(rows):,}</summary>")
        parts.append(f"<p class=note>{note}</p>{_table(rows[:_MOST_ROWS], unit)}</details>")
    pictures = [_image(figure, "A gather with its picks", "jpeg") for figure in gathers]
    parts += [
        "<h2>The worst gathers</h2>",
        *(pictures or ["<p>Give --survey to have them drawn.</p>"]),
    ]
    return "\n".join([*parts, "</html>\n"])


def _table(rows: list[dict[str, Any]], unit: str) -> str:
    def cell(key: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0%}" if key in ("share", "good") else f"{value:.12g}"
        return escape("" if value is None else str(value))

    if not rows:
        return ""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    head = "".join(f"<th>{_HEADINGS.get(key, key.title()).format(unit)}</th>" for key in keys)
    body = ("".join(f"<td>{cell(key, row.get(key))}</td>" for key in keys) for row in rows)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{cells}</tr>' for cells in body)}</table>"


def _image(figure: Figure, description: str, kind: str = "png") -> str:
    data = io.BytesIO()
    figure.savefig(data, format=kind)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<p><img alt="{description}" src="data:image/{kind};base64,{encoded}"></p>'
