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
from tests.support import SHARED, fbpick, needs_shared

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
        "uphole_ms,shift_ms,weathering_velocity"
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


def test_two_layers_add_columns_and_one_layer_says_that_there_is_another():
    write(pick_columns(earth.shoot(earth.TWO_LAYERS, stations=100, reach_m=700)))
    assert "give --layers 2" in fbpick("statics", "picks.csv").stderr
    table, summary = solve("picks.csv", "--layers", 2, "--plot", "line.svg")
    assert table.dtype.names[-3:] == ("weathering_velocity", "thickness_2", "refractor_velocity_2")
    assert np.median(table["refractor_velocity_2"]) == pytest.approx(3300, rel=0.05)
    assert (len(summary["layers"]), summary["other_refractors"]) == (2, [])
    assert "layer 2" in Path("line.svg").read_text()
    assert (
        "fewer --layers"
        in fbpick("statics", "picks.csv", "--layers=3", "--overwrite", status=1).stderr
    )


@pytest.mark.parametrize("blank", ["sources", "stations"])
def test_blank_elevations_are_interpolated_and_named(blank):
    columns = pick_columns(earth.shoot(earth.Ground(), stations=100))
    true, _ = solve(write(columns))
    if blank == "sources":
        columns["source_z"][:] = 0
    else:
        columns["source_z"][columns["ffid"] == 7] = 0
        columns["receiver_z"][columns["receiver_x"] == 500] = 0
    table, summary = solve(write(columns))
    assert table["static_ms"] == pytest.approx(true["static_ms"], abs=0.2)
    assert table["z"] == pytest.approx(true["z"], abs=0.3)
    for words in ["from the receivers'"] if blank == "sources" else ["FFID 7", "x 500, y 0"]:
        assert words in " ".join(summary["warnings"])


def test_sources_on_another_datum_get_a_warning_and_a_large_uncertainty(columns):
    columns["source_z"] += 47
    table, summary = solve(write(columns))
    assert "another datum" in " ".join(summary["warnings"])
    assert table["uncertainty_ms"][:20].min() > 47 / 2.3 - 1


def test_a_cable_laid_backwards_is_refused():
    columns = pick_columns(earth.shoot(earth.Ground(), stations=24))
    columns["receiver_x"] = 230 - columns["receiver_x"]
    assert "laid backwards" in fbpick("statics", write(columns), status=1).stderr


@pytest.mark.parametrize(
    ("header", "length_m", "speed_m"),
    [
        ("x,velocity", 1, 1),
        ("X;Velocity (ft/s)", 1, FOOT_M),
        ("x,velocity\nft,ft/s", FOOT_M, FOOT_M),
    ],
)
def test_a_table_of_weathering_velocities(header, length_m, speed_m):
    ground = earth.Ground(weathering_swing=0.25)
    write(pick_columns(earth.shoot(ground, stations=100)))
    x = np.arange(0, 1001.0, 200)
    velocity = 1e3 / ground.slownesses(np.column_stack([x, 0 * x]))[:, 0]
    rows = [
        f"{a / length_m:.2f}{header[1]}{b / speed_m:.0f}" for a, b in zip(x, velocity, strict=True)
    ]
    Path("v.csv").write_text("\n".join([header, *rows]))
    assert "(a table)" in fbpick("statics", "picks.csv", "--weathering-velocity", "v.csv").stderr
    table = np.genfromtxt("statics.csv", delimiter=",", names=True)
    assert table["weathering_velocity"] == pytest.approx(np.interp(table["x"], x, velocity), abs=1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,velocity\n0,0.6", "line 2 has a velocity outside"),
        ("x,y,velocity\n0,0,600\n,5,600", "line 3 has no position"),
        ("x,velocity\n500000,600", "near the survey"),
        ("x,speed\n0,600", "no header row"),
    ],
)
def test_a_wrong_table_of_velocities_is_refused(columns, text, cause):
    Path("v.csv").write_text(text)
    said = fbpick("statics", write(columns), "--weathering-velocity", "v.csv", status=1).stderr
    assert "v.csv" in said
    assert cause in said


@needs_shared
def test_the_deep_shots_of_east_texas():
    fbpick("run", SHARED / "field/east-texas-2d/survey.sgy", "-o", "p.csv", "--passes", 2)
    summary = json.loads(fbpick("statics", "p.csv", "--json").stdout)
    assert summary["misfit_ms"] < 4
    assert summary["uphole_misfit_ms"] < 4
    assert summary["mistimed_shots"] == []
