"""Units in headings and rows, tables without a header, .sgt columns, and names as written."""

from pathlib import Path

import numpy as np
import pytest

import fbpick
from fbpick.io.geometry.topography import read_topography
from fbpick.io.text.dialect import sniff
from fbpick.io.text.text_table import text_blocks
from fbpick.tables.columns import TABLE_COLUMNS
from tests.support import TABLE_FORMS

SGT = "3\n#{axes}\n2 50\n8 51\n14 52\n2\n#{names}\n1 2 7 1\n1 3 12 2\n"


def read(text, name="p.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return fbpick.read_picks(name)


@pytest.mark.parametrize(
    "text",
    [
        "trace,time_s\n1,0.0071",
        "trace;Time (s)\n1;0,0071",
        "trace,t/\u00b5s\n1,7100",
        "trace,Travel time in seconds\n1,.0071",
        "trace,time\n-,[s]\n1,0.0071",
        "# trace t (ms)\n1 7.1",
        "trace,time_s,time_ms\n1,5,7.1",
    ],
)
def test_times_in_any_stated_unit(text):
    assert read(text).columns["time_ms"].tolist() == [7.1]


@pytest.mark.parametrize(
    ("head", "unit", "receiver_x"),
    [
        ("sx (ft),gx_ft,time_ms", "ft", 10),
        ("sx,gx,time_ms\nfeet,feet,ms", "ft", 10),
        ("sx [m],gx [ft],time_ms", "m", 3.048),
        ("sx_km,gx_km,time_ms", "m", 10_000),
    ],
)
def test_lengths_in_any_stated_unit(head, unit, receiver_x, caplog):
    table = read(f"{head}\n0,10,5\n")
    assert table.length_unit == unit
    assert table.columns["receiver_x"].tolist() == [receiver_x]
    assert not caplog.messages


def test_a_side_table_is_converted_to_the_unit_asked_for():
    Path("t.csv").write_text("distance,elevation\nft,ft\n10,100\n")
    dialect = sniff(Path("t.csv"), [["distance"]], "")
    for unit, elevation in (("m", 30.48), ("ft", 100)):
        (block,) = text_blocks(dialect, ["elevation"], unit)
        assert block["elevation"].to_pylist() == [elevation]


def test_a_time_without_a_unit_is_not_guessed():
    with pytest.raises(fbpick.InputError, match="no header row has"):
        read("trace,time\n1,7\n")


@pytest.mark.parametrize("form", sorted(set(TABLE_FORMS) - {"title"}))
def test_topography_without_a_header(form):
    Path("t.txt").write_bytes(
        TABLE_FORMS[form]("-5,600.5\n0,600\n5,599.25\n").replace(b"# ", b"# at ")
    )
    assert read_topography("t.txt").elevation.tolist() == [600.5, 600, 599.25]


@pytest.mark.parametrize(
    "text", ["5 1\n1 2\n9 3\n", "1 2 3\n2 2 4\n3 2 5\n", "# h d\n1 2\n2 3\n", "a b\n1 2\n2 3\n"]
)
def test_topography_that_could_be_otherwise_needs_a_header(text):
    Path("t.txt").write_text(text)
    with pytest.raises(fbpick.InputError, match="no header row has"):
        read_topography("t.txt")


@pytest.mark.parametrize("times", [(0.004, 0.009, 0.012), (4, 9, 12)])
def test_picks_without_a_header_by_position(times):
    rows = [f"-2 {x} {time}\n" for x, time in zip((0, 4, 8), times, strict=True)]
    columns = read("".join(rows)).columns
    assert columns["receiver_x"].tolist() == [0, 4, 8]
    assert columns["time_ms"].tolist() == [4, 9, 12]


def test_picks_without_a_header_by_channel_unless_they_could_be_positions():
    columns = read("1042 16 0.4\n1042 17 12.5\n1042 18 21.2\n").columns
    assert columns["channel"].tolist() == [16, 17, 18]
    with pytest.raises(fbpick.InputError, match=r"two ways.*'ffid channel time_ms'"):
        read("1 2 4.0\n1 3 8.5\n1 4 12.0\n")


@pytest.mark.parametrize(
    ("axes", "names", "expected"),
    [
        ("x z", "s g t err", {"time_ms": 7000, "uncertainty_ms": 1000, "receiver_x": 8}),
        ("x z", "s g t/ms err/ms", {"time_ms": 7, "uncertainty_ms": 1}),
        ("x z", "g s t/s err/%", {"time_ms": 7000, "uncertainty_ms": 70, "source_x": 8}),
        ("z x", "s g t/ms", {"receiver_x": 51, "receiver_z": 8}),
        ("x/ft y/ft", "s g t(ms)", {"receiver_x": 2.4384, "receiver_z": 15.5448}),
    ],
)
def test_an_sgt_file_follows_its_column_names(axes, names, expected):
    columns = read(SGT.format(axes=axes, names=names), "p.sgt").columns
    assert {name: columns[name][0] for name in expected} == pytest.approx(expected)


def test_an_sgt_file_in_an_unknown_unit_is_refused():
    with pytest.raises(fbpick.InputError, match="column t is in 'ticks'"):
        read(SGT.format(axes="x z", names="s g t/ticks"), "p.sgt")


@pytest.mark.parametrize("remark", ["", "# checked\n"])
def test_file_names_stay_as_written(remark):
    table = read(f'trace,time_ms,file\n{remark}0,5, a.sgy\n1,6,b .sgy \n2,7," c,d.sgy"\n')
    assert table.columns["file"].tolist() == [" a.sgy", "b .sgy ", " c,d.sgy"]


def test_a_row_of_totals_is_no_pick():
    with pytest.raises(fbpick.InputError, match="line 3 has 'Total' under file"):
        read("file,trace,time_ms\na.sgy,1,5\nTotal,1,5\n")


def test_a_table_that_is_cut_within_a_time_is_refused():
    text = ",".join(TABLE_COLUMNS) + "\n0,1,1,0,0,0,5,0,0,5,12.5,20,1,good,"
    np.testing.assert_equal(read(text).columns["time_ms"], [12.5])
    with pytest.raises(fbpick.InputError, match="cut within its last row"):
        read(text.partition("2.5")[0])
