"""Boreholes, crooked lines, repeated blows, edited tables, odd names and foreign picks."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from tests.support import fbpick, small_survey, write_segy

HEAD = "ffid,channel,sx,sy,sz,source_depth,gx,gy,gz,time_ms,uncertainty_ms,status"
CROSSHOLE = [(0, 0, -z, 0) for z in range(2, 22, 4)], [(20, 0, -z) for z in range(1, 25)]
BURIED = [(x, 0, 0, 8) for x in range(0, 21, 5)], [(x, 0, 0) for x in range(21)]
SPREAD = [(x, 0, 0) for x in range(0, 96, 4)]


def write_table(sources, receivers, name="p.csv"):
    """Straight rays at 1,000 m/s."""
    rows = [
        (ffid, channel, x, y, z, depth, *end, np.linalg.norm(np.subtract((x, y, z - depth), end)))
        for ffid, (x, y, z, depth) in enumerate(sources, 1)
        for channel, end in enumerate(receivers, 1)
    ]
    Path(name).write_text("\n".join([HEAD, *(",".join(map(str, r)) + ",0.1,good" for r in rows)]))


def exported(*tables):
    """Points, picks, and each pick's velocity in m/s."""
    fbpick("export", *(tables or ["p.csv"]), "-o", "p.sgt", "--overwrite")
    lines = Path("p.sgt").read_text().splitlines()
    end = 2 + int(lines[0].split()[0])
    points, picks = np.loadtxt(lines[2:end]), np.loadtxt(lines[end + 2 :], ndmin=2)
    source, receiver = points[picks[:, :2].astype(int).T - 1]
    return points, picks, np.linalg.norm(source - receiver, axis=1) / picks[:, 2]


def as_json(*arguments):
    return json.loads(fbpick(*arguments, "--json").stdout)


@pytest.mark.parametrize(
    "layout", [CROSSHOLE, BURIED, ([(0, 0, 0, 0)], [(0, 0, -z) for z in range(1, 9)])]
)
def test_sensors_keep_their_depths(layout):
    write_table(*layout)
    points, picks, velocity = exported()
    assert (len(points), len(picks)) == (sum(map(len, layout)), len(layout[0]) * len(layout[1]))
    assert velocity == pytest.approx(1000, rel=1e-3)
    assert "no depths" in fbpick("export", "p.csv", "-o", "p.vs", status=1).stderr
    found = as_json("compare", "p.csv", "p.sgt", "--tolerance-ms", 0.002)
    assert (found["references"], found["hit_rates"]["0.002"]["value"]) == (len(picks), 1)


@pytest.mark.parametrize("layout", [CROSSHOLE, BURIED])
def test_pygimli_recovers_the_velocity(layout):
    pygimli = pytest.importorskip("pygimli")
    from pygimli.physics import traveltime

    write_table(*layout)
    exported()
    mesh = pygimli.createGrid(np.arange(0.0, 21, 2), np.arange(-24.0, 1, 2))
    manager = traveltime.TravelTimeManager(traveltime.load("p.sgt"))
    velocity = manager.invert(
        mesh=mesh, secNodes=3, useGradient=False, startModel=1 / 1500, maxIter=5, verbose=False
    )
    assert np.median(velocity) == pytest.approx(1000, rel=0.03)


@pytest.mark.parametrize(("on_line", "axes"), [(0, 3), (4, 2)])
def test_a_shot_off_the_line_keeps_its_velocity(on_line, axes):
    write_table([(46, 4.5, 0, 0), *((2 + 28 * n, 0, 0, 0) for n in range(on_line))], SPREAD)
    points, _, velocity = exported()
    assert points.shape[1] == axes
    assert velocity == pytest.approx(1000, rel=0.021)
    assert "picks are left out" in fbpick("export", "p.csv", "-o", "p.vs").stderr


def test_repeated_blows_in_several_tables_and_a_blank_uncertainty():
    for blow, time_ms in enumerate((10, 11, 15)):
        Path(f"{blow}.csv").write_text(f"{HEAD}\n1,1,0,0,0,,10,0,0,{time_ms},3,good\n")
    Path("3.csv").write_text(f"{HEAD}\n1,1,0,0,0,,20,0,,20,,good\n")
    picks = exported("0.csv", "1.csv", "2.csv", "3.csv")[1]
    assert picks.tolist() == [[1, 2, 0.011, 0.004], [1, 3, 0.02, 0.003]]


def test_absurd_positions_in_a_stored_table_are_unknown():
    write_table([(-1065353216, 0, 0, 0)], SPREAD)
    assert "has none" in fbpick("export", "p.csv", "-o", "p.sgt", status=1).stderr


def test_a_row_of_units():
    text = "ffid,channel,sx,gx,time_ms\n-,no.,(ft),[ft],ms\n1,1,0,10,12\n"
    Path("p.csv").write_text(text)
    assert exported()[0][1, 0] == 3.048
    Path("p.csv").write_text(text.replace(",ms", ",s"))
    assert "to ms" in fbpick("export", "p.csv", "-o", "p.txt", status=1).stderr


def test_a_source_that_never_moved_needs_attention():
    write_table([(2, 0, 0, 0)] * 3, SPREAD)
    assert as_json("report", "p.csv")["conflicting_repeats"] == []
    write_table([(2, 0, 0, 0), (46, 0, 0, 0), (90, 0, 0, 0)], SPREAD)
    text = Path("p.csv").read_text()
    Path("p.csv").write_text(text.replace(",46,0,0,0,", ",2,0,0,0,").replace(",90,0,", ",2,0,"))
    found = as_json("report", "p.csv")
    assert (found["verdict"], found["conflicting_repeats"][0]["shots"]) == ("needs attention", 3)


def test_an_sgt_reference_as_pygimli_saves_it():
    write_table([(2, 0, 0, 0)], SPREAD)
    text = (
        "3\n# x y z\n2 50 0\n8 51 0\n500 52 0\n3\n# g s t valid\n2 1 .007 1\n3 1 .5 1\n1 1 0 0\n0\n"
    )
    Path("r.sgt").write_text(text)
    found = as_json("compare", "p.csv", "r.sgt")
    assert (found["references"], found["unmatched"], found["bias_ms"]["value"]) == (2, 1, -1)
    Path("r.sgt").write_text(text.replace(".007", "x"))
    assert "line 8" in fbpick("compare", "p.csv", "r.sgt", status=1).stderr


def test_references_of_another_program():
    traces, words, true_ms = small_survey()
    write_segy("a.sgy", traces, words)
    write_segy("theirs.sgy", traces, words | {181: true_ms * 1000})
    fbpick("run", "a.sgy", "-o", "ours.sgy")
    where = [f"--set=output.{key}" for key in ("time_byte=181", "flags_byte=none", "snr_byte=none")]
    assert as_json("compare", "ours.sgy", "theirs.sgy", *where)["good"]["references"] > 80
    fbpick("plot", "a.sgy", "--reference", "theirs.sgy", "-o", "a.png", *where)
    exported("ours.sgy")
    fbpick("plot", "a.sgy", "--reference", "p.sgt", "-o", "b.png")


def test_odd_file_names():
    traces, words, _ = small_survey()
    Path("in").mkdir()
    odd = os.fsdecode(b"sal\xe9e")
    for name in ("=1+1", odd):
        write_segy(f"in/{name}.sgy", traces, words)
    for name in ("p.csv", f"{odd}.parquet"):
        fbpick("run", "in", "-o", name)
    assert as_json("compare", "p.csv", f"{odd}.parquet")["unmatched"] == 0
    fbpick("report", f"{odd}.parquet", "--survey", "in")
    assert "sal?e" in Path("report.html").read_text()


def test_a_reference_from_the_page_is_drawn_by_trace_where_channels_repeat():
    traces, words, _ = small_survey()
    write_segy("a.sgy", traces, words | {13: 1})
    row = f"3,{words[9][3]},1,60"
    Path("page.csv").write_text(f"file,trace,ffid,channel,time_ms\na.sgy,{row}\n")
    Path("typed.csv").write_text(f"trace,ffid,channel,time_ms\n{row}\n")
    Path("other.csv").write_text(f"file,trace,ffid,channel,time_ms\nb.sgy,{row}\na.sgy,95,,,60\n")
    for name in ("page", "typed", "other"):
        said = fbpick("plot", "a.sgy", "--reference", f"{name}.csv", "-o", f"{name}.png").stderr
        assert ("no reference pick is drawn" in said) == (name == "other")
    assert Path("page.png").read_bytes() == Path("typed.png").read_bytes()
    assert Path("page.png").read_bytes() != Path("other.png").read_bytes()
