"""`fbpick statics`, on tables of generated picks."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import segyio

from benchmarks import near_surface as earth
from benchmarks.statics import pick_columns
from fbpick.examples import synthetic
from tests.support import fbpick

GIVEN = {"datum": 200.0, "weathering-velocity": 800.0, "replacement-velocity": 2300.0}
FOOT_M = 0.3048


@pytest.fixture
def columns():
    return pick_columns(earth.first_breaks(lines=3, stations=30, shots=20))


def write(columns, path="picks.csv", rows=slice(None)):
    with Path(path).open("w", newline="") as file:
        cells = zip(*(column[rows].tolist() for column in columns.values()), strict=True)
        csv.writer(file).writerows(
            [columns, *([c if c == c else "" for c in row] for row in cells)]
        )
    return path


def solve(*arguments, unit_m=1.0):
    given = [f"--{name}={value / unit_m}" for name, value in GIVEN.items()]
    result = fbpick("statics", *arguments, *given, "--json", "--overwrite")
    table = np.genfromtxt("statics.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    return table, json.loads(result.stdout)


def test_split_tables_in_feet_give_the_true_statics(columns):
    feet = {name: c / FOOT_M if name[-2] == "_" else c for name, c in columns.items()}
    paths = write(feet, "a.csv", slice(700)), write(feet, "b.csv", slice(700, None))
    options = "--set", "input.length_unit=ft", "--offsets", 300, 2000, "--plot", "maps.png"
    table, summary = solve(*paths, *options, unit_m=FOOT_M)
    assert ",".join(table.dtype.names) == (
        "kind,ffid,x,y,z,delay_ms,thickness,refractor_velocity,static_ms,uncertainty_ms,picks,"
        "uphole_ms,shift_ms"
    )
    assert table["x"].tolist() == [*feet["source_x"][::90], *feet["receiver_x"][:90]]
    places = np.column_stack([table["x"], table["y"]]) * FOOT_M
    assert table["static_ms"] == pytest.approx(earth.true_static_ms(places), abs=2.5)
    assert table["thickness"] * FOOT_M == pytest.approx(earth.thickness_m(places), abs=3)
    assert summary["offsets"] == {"value": [300, 2000], "origin": "given"}
    assert summary["scatter_ms"]["after"] < summary["scatter_ms"]["before"] / 2
    assert not summary["warnings"]
    assert Path("maps.png").stat().st_size > 10_000


def test_angular_positions_are_kept(columns):
    plain, _ = solve(write(columns))
    for end in ("source", "receiver"):
        columns[f"{end}_x"] = 30 + columns[f"{end}_x"] / 111_300
        columns[f"{end}_y"] = columns[f"{end}_y"] / 111_000
    table, _ = solve(write(columns), "--set", "input.coordinate_unit=degrees")
    assert table["x"][20:].tolist() == columns["receiver_x"][:90].tolist()
    assert table["static_ms"] == pytest.approx(plain["static_ms"], abs=1)


def test_doubts_are_warned_of(columns):
    columns["time_ms"][columns["ffid"] == 7] += 30
    columns["time_ms"][np.arange(1800) % 90 > 75] = np.nan
    columns["time_ms"][40::90] -= 40
    columns["receiver_z"][5::90] = np.nan
    table, summary = solve(write(columns), "--set=pick.phase=trough", "--set=pick.shift_ms=2")
    assert np.flatnonzero(np.isnan(table["static_ms"])).tolist() == [25]
    assert table["shift_ms"][6] == pytest.approx(30, abs=2)
    for words in ("trough", "shift_ms = 2", "FFID 7 (+", "14 of 90", "empty for 1 ", "at 1 of the"):
        assert words in " ".join(summary["warnings"])


def test_early_picks_are_warned_of_as_negative_delays(columns):
    columns["time_ms"] -= 40
    table, summary = solve(write(columns), "--offsets", 100, 600)
    assert table["delay_ms"].min() < table["thickness"].min() == 0
    assert "delay is negative" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("blank", "options", "status", "words"),
    [
        ("receiver_z", "", 1, "no elevations"),
        ("source_x", "", 1, "input.geometry_csv"),
        ("", "--weathering-velocity 5000 --set input.length_unit=ft", 1, "5000 ft/s"),
        ("", "--offsets 9000 9500", 1, "--offsets"),
        ("", "--offsets 500 100", 2, "nearer offset first"),
        ("", "--datum inf", 2, "--datum"),
        ("", "-o picks.csv --overwrite", 2, "also an input"),
        ("", "--plot absent/maps.png", 1, "cannot be written"),
    ],
)
def test_a_refusal_writes_nothing(columns, blank, options, status, words):
    if blank:
        columns[blank] = columns[blank] * np.nan
    assert words in fbpick("statics", write(columns), *options.split(), status=status).stderr
    assert [path.name for path in Path().iterdir()] == ["picks.csv"]


def test_a_line_is_drawn_as_a_section():
    picks = earth.first_breaks(lines=1, stations=50, shots=15)
    solve(write(pick_columns(picks)), "--plot", "line.svg")
    assert "Distance along the line" in Path("line.svg").read_text()


def test_the_demo_finds_its_own_earth_and_its_statics_reach_the_headers():
    text = fbpick("demo", "-o", ".").stderr
    assert float(text.split("statics are off by ")[1].split()[0]) < 1
    assert Path("statics.png").exists()
    fbpick("apply", "statics.csv", "survey.sgy", "-o", "out.sgy")
    with segyio.open("out.sgy", ignore_geometry=True) as file:
        written_ms = file.attributes(101)[:240]
    assert written_ms == pytest.approx(
        synthetic.receiver_statics_ms(synthetic.Design(), 200), abs=3
    )
