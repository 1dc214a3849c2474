import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from tests.support import fbpick, trace_records, write_segy

TRACES = np.random.default_rng(0).normal(size=(8, 50))
NUMBERS = {9: np.repeat([1, 2], 4), 13: np.tile([1, 2, 3, 4], 2), 29: 1}
# Both shots are at one point.
WORDS = NUMBERS | {71: -10, 73: 1005, 77: 500, 81: np.tile([1100, 1200, 1300, 1400], 2), 85: 500}
TABLE = """kind,ffid,x,y,static_ms,picks,more
source,1,100.5,50,-10.26,4,a
source,2,100.5,50,-12.5,4,a
receiver,,110,50,1.04,2,a
receiver,,120.02,50,-2,2,a
receiver,,130,50,-3.6,2,a
receiver,,140,50,4,2,a
"""
WHOLE_MS = [[-10] * 4 + [-13] * 4, [1, -2, -4, 4] * 2]


def apply(survey, *options, text=TABLE, status=0):
    Path("statics.csv").write_text(text)
    return fbpick("apply", "statics.csv", survey, *options, status=status).stderr


def statics(path, order=">", start=3600):
    records = np.fromfile(path, np.uint8)[start:].reshape(8, -1)
    return records[:, 98:102].copy().view(order + "i2").T.tolist()


@pytest.mark.parametrize(
    ("order", "scalar", "wanted"),
    [
        (">", 0, WHOLE_MS),
        (">", 77, WHOLE_MS),
        ("<", -10, [[-103] * 4 + [-125] * 4, [10, -20, -36, 40] * 2]),
    ],
)
def test_statics_are_rounded_under_the_time_scalar_and_nothing_else_changes(order, scalar, wanted):
    source = write_segy("in.sgy", TRACES, WORDS | {215: scalar}, order, binary={3501: ("B", 1)})
    before = np.fromfile(source, np.uint8)
    apply(source, "-o", "out.sgy")
    assert statics("out.sgy", order) == wanted
    changed = np.flatnonzero(np.fromfile("out.sgy", np.uint8) != before)
    assert set((changed - 3600) % 440) <= {98, 99, 100, 101}
    apply(source, "--in-place")
    assert source.read_bytes() == Path("out.sgy").read_bytes()
    fbpick("restore", source)
    assert source.read_bytes() == before.tobytes()


def test_su_has_no_time_scalar():
    trace_records(TRACES, WORDS | {215: -10}, "<").tofile("in.su")
    apply("in.su", "-o", "out.su")
    assert statics("out.su", "<", 0) == WHOLE_MS


def test_statics_in_use_need_leave_and_unknown_ones_are_left_alone():
    source = write_segy("in.sgy", TRACES, WORDS | {99: 7 << 16 | 9})
    text = TABLE.replace("-3.6", "").replace("source,2,", "source,3,")
    assert "static of 7 ms" in apply(source, "--in-place", text=text, status=1)
    said = apply(source, "--in-place", "--overwrite", text=text)
    assert "no source static for 4" in said
    assert "no receiver static for 2" in said
    assert statics(source) == [[-10] * 4 + [7] * 4, [1, -2, 9, 4] * 2]
    apply(source, "--in-place", text=text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace(",50,", ",60,"), "another survey"),
        (TABLE.replace("-3.6", "-40000"), "does not fit"),
        (TABLE + "receiver,,110,50,9", "lines 4 and 8"),
        (TABLE + "station,,1,1,1", "line 8 has a kind"),
        (TABLE + "receiver,,,,1", "no x"),
        ("kind,x,y,static_ms\nreceiver,110,50,", "no static for any"),
        ("station,static_ms\n1,2", "no header row"),
    ],
)
def test_a_table_that_does_not_fit_changes_nothing(text, cause):
    before = write_segy("in.sgy", TRACES, WORDS).read_bytes()
    assert cause in apply("in.sgy", "--in-place", text=text, status=1)
    assert Path("in.sgy").read_bytes() == before
    assert sorted(path.name for path in Path().iterdir()) == ["in.sgy", "statics.csv"]


def test_side_geometry_comes_from_the_surveys_record_which_outlives_statics():
    source = write_segy("in.sgy", TRACES, NUMBERS)
    rows = (f"{1 + n // 4},{1 + n % 4},100.5,50,{110 + n % 4 * 10},50\n" for n in range(8))
    Path("side.csv").write_text("ffid,channel,sx,sy,gx,gy\n" + "".join(rows))
    assert "--config" in apply(source, "--in-place", status=1)
    Path("picks.csv").write_text("trace,time_ms\n0,10\n")
    settings = ("--set=input.geometry_csv=side.csv", "--set=output.time_byte=181")
    fbpick("apply", "picks.csv", source, "--in-place", *settings)
    apply(source, "--in-place")
    assert statics(source) == WHOLE_MS
    fbpick("apply", "picks.csv", source, "--in-place")  # the moved picks are still known as own
    fbpick("restore", source)
    assert statics(source) == [[0] * 8] * 2
    assert Path("in.sgy.run.toml").exists()


@pytest.mark.parametrize("junk", [100, -100])
def test_revision_0_has_no_time_scalar(junk):
    apply(write_segy("in.sgy", TRACES, WORDS | {215: junk}), "-o", "out.sgy")
    assert statics("out.sgy") == WHOLE_MS


def test_a_table_with_a_row_for_each_trace_takes_linear_memory():
    header, rows = TABLE.split("\n", 1)
    source = write_segy("in.sgy", TRACES, WORDS)
    apply(source, "-o", "first.sgy")  # so that imports are not counted
    tracemalloc.start()
    apply(source, "-o", "out.sgy", text=f"{header}\n{rows * 3000}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert statics("out.sgy") == WHOLE_MS
    assert peak < 100e6  # all pairs of equal rows would take 430 MB
