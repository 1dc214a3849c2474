import json
from pathlib import Path

import numpy as np
import pytest

import fbpick as api
from fbpick.tables.pick_table import open_picks
from tests.support import fbpick, picked, small_survey, write_seg2, write_segy


@pytest.mark.parametrize("output", ["p.csv", "p.parquet", "p.sgy"])
def test_depth_and_uphole_time_reach_every_output(output):
    traces, words, _ = small_survey()
    is_buried = words[9] != 102
    write_segy("a.sgy", traces, words | {49: 55 * is_buried, 69: -10, 95: 9 * is_buried})
    fbpick("run", "a.sgy", "-o", output)
    table = open_picks(Path(output), api.load_config())
    assert table.has("source_depth", "uphole_ms")
    block = next(table.blocks(["source_depth", "uphole_ms"]))
    np.testing.assert_equal(block["source_depth"].to_numpy(), np.where(is_buried, 5.5, np.nan))
    np.testing.assert_equal(block["uphole_ms"].to_numpy(), np.where(is_buried, 9, np.nan))
    assert next(api.read_gathers("a.sgy")).source_depth[0] == 5.5


def test_the_hole_columns_come_last_and_only_with_holes():
    traces, words, _ = small_survey()
    Path("line").mkdir()
    write_segy("line/1.sgy", traces, words)
    assert list(picked("line"))[-2:] == ["file", "confidence"]
    write_segy("line/2.sgy", traces, words | {9: words[9] + 10, 49: 5})
    assert list(picked("line"))[-4:] == ["file", "source_depth", "uphole_ms", "confidence"]
    assert list(picked("line", "input.source_depths=none"))[-2:] == ["file", "confidence"]


def warnings(path, *options):
    return " ".join(json.loads(fbpick("inspect", path, "--json", *options).stdout)["warnings"])


def column(path, name, **settings):
    config = api.load_config(None, {f"input.{key}": value for key, value in settings.items()})
    return np.concatenate([getattr(gather, name) for gather in api.read_gathers(path, config)])


def line(source_x, receiver_x, more=None, name="a.sgy"):
    words = {9: 1, 13: np.arange(len(receiver_x)) + 1, 29: 1, 73: source_x, 81: receiver_x}
    return write_segy(name, small_survey()[0][: len(receiver_x)], words | (more or {}))


@pytest.mark.parametrize("source_x", [0, -5, 30])
@pytest.mark.parametrize("first_x", [0, -8, -46, 10])
@pytest.mark.parametrize("blanks", [[], [7], [9, 10, 15]])
def test_a_blank_is_unknown_and_a_true_origin_is_known(source_x, first_x, blanks):
    receiver_x, is_set = first_x + 2 * np.arange(24), ~np.isin(np.arange(24), blanks)
    path = line(source_x * is_set, receiver_x * is_set, {29: 2 - is_set})
    expected = np.where(is_set, np.abs(receiver_x - source_x), np.nan)
    np.testing.assert_equal(column(path, "offset", gather_key="ffid"), expected)
    assert ("blank" in warnings(path)) == bool(blanks)


def test_a_source_that_was_never_filled_in_is_not_at_the_origin():
    path = line(0, 500_000 + 2 * np.arange(24), {37: 2 * np.arange(24) + 2})
    assert np.isnan(column(path, "source_x")).all()
    np.testing.assert_equal(column(path, "offset"), 2 * np.arange(24) + 2)


@pytest.mark.parametrize("origin", [1, 500_000])
def test_floats_read_as_integers_stay_rejected(origin):
    bits = (origin + 2 * np.arange(25)).astype("f4").view("i4")
    path = line(bits[0], bits[1:], {37: 2 * np.arange(1, 25)})
    assert "float32" in warnings(path)
    for output in ("p.csv", "p.sgy"):
        fbpick("run", path, "-o", output)
        block = next(open_picks(Path(output), api.load_config()).blocks(["source_x", "offset"]))
        assert block["source_x"].null_count == 24
        assert block["offset"].to_pylist() == list(range(2, 50, 2))
    assert np.isnan(picked(path, config="p.csv.run.toml")["receiver_x"]).all()


def test_the_recorders_position_is_no_geometry():
    keys = {"SAMPLE_INTERVAL": 0.002, "SOURCE_LOCATION": 0, "RECEIVER_LOCATION": "7.25 46.5 610"}
    path = write_seg2("1.sg2", small_survey()[0][:12], [keys] * 12)
    assert "the recorder's" in warnings(path)
    assert np.isnan(column(path, "offset")).all()
    Path("g.csv").write_text("file,sx,gx\n" + "".join(f"1.sg2,-1,{x}\n" for x in range(12)))
    np.testing.assert_equal(column(path, "offset", geometry_csv="g.csv"), np.arange(1, 13))
    for name in ("receiver_y", "receiver_z"):
        assert np.isnan(column(path, name, geometry_csv="g.csv")).all()


@pytest.mark.parametrize(("source_x", "receiver_x"), [(0, 20), (20, 0)])
@pytest.mark.parametrize("source", [{45: -14}, {49: 14}])
def test_offsets_between_wells_count_depth(source_x, receiver_x, source):
    depth = 2 * np.arange(1, 25)
    path = line(source_x, np.full(24, receiver_x), {41: -depth, 37: 20} | source)
    np.testing.assert_allclose(column(path, "offset"), np.hypot(20, depth - 14))
    assert not warnings(path)
    places = {"source_x": 0, "receiver_x": 20, "source_z": -14, "receiver_z": -depth}
    gather = api.Gather(np.ones((24, 9)), 1, **places)
    np.testing.assert_allclose(gather.offset, np.hypot(20, depth - 14))


@pytest.mark.parametrize("source_z", [0, 500])
def test_offsets_on_a_hillside_stay_horizontal(source_z):
    x = 2 * np.arange(1, 25)
    np.testing.assert_equal(
        column(line(0, x, {45: source_z, 41: 500 + x // 2, 49: 1}), "offset"), x
    )


def test_a_survey_with_no_trace_of_a_picked_kind_says_so():
    path = line(1, np.arange(2, 26), {29: 9})
    assert "input.trace_kinds = [9]" in fbpick("run", path).stderr


def test_a_folder_of_feet_and_metres_says_so():
    traces, words, _ = small_survey()
    Path("line").mkdir()
    for code in (1, 2):
        write_segy(
            f"line/{code}.sgy", traces, words | {9: words[9] + 9 * code}, binary={3255: ("H", code)}
        )
    assert "mixes feet (2.sgy) and metres (1.sgy)" in warnings("line")
    assert "mixes" not in warnings("line", "--set", "input.length_unit=m")


@pytest.mark.parametrize("key", ["", "trace", "channel"])
@pytest.mark.parametrize("has_channels", [0, 1])
def test_a_table_joins_on_file_name(key, has_channels):
    Path("line").mkdir()
    rows = []
    for shot in (1, 2):
        line(0, np.zeros(12), {13: np.arange(1, 13) * has_channels}, f"line/s{shot}.sgy")
        rows += [f"raw\\S{shot}.SGY,{n + (key == 'channel')},{-shot},{n}" for n in range(12)]
    Path("g.csv").write_text("\n".join([f"file,{key or 'note'},sx,gx", *rows[:: -1 if key else 1]]))
    np.testing.assert_equal(column("line", "offset", geometry_csv="g.csv"), np.r_[1:13, 2:14])
    assert "g.csv" not in warnings("line", "--set", "input.geometry_csv=g.csv")


def test_topography_gives_a_line_its_elevations():
    path = line(-4, 2 * np.arange(24))
    Path("t.csv").write_text("Distance (m);Elevation (m)\n46;77,5\n0;100,5\n")
    np.testing.assert_allclose(
        column(path, "receiver_z", topography_csv="t.csv"), 100.5 - np.arange(24)
    )
    assert (column(path, "source_z", topography_csv="t.csv") == 100.5).all()
    assert "taken as level" in warnings(path, "--set", "input.topography_csv=t.csv")


@pytest.mark.parametrize(
    ("rows", "slope", "cause"),
    [
        ("0,1\n0,2\n9,3", 0, "lines 2 and 3 give different elevations"),
        ("0,1\n5,", 0, "line 3 lacks"),
        ("0,1", 0, "only one point"),
        ("100,1\n200,1", 0, "the line's own x"),
        ("0,1\n50,1", 1, "line along x"),
    ],
)
def test_bad_topography_is_explained(rows, slope, cause):
    path = line(-4, 2 * np.arange(24), {85: slope * np.arange(24)})
    Path("t.csv").write_text("x,z\n" + rows)
    assert cause in fbpick("run", path, "--set", "input.topography_csv=t.csv", status=1).stderr
