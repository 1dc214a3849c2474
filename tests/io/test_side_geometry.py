from pathlib import Path

import numpy as np
import pytest

from tests.support import TABLE_FORMS, fbpick, picked, small_survey, write_segy

SETTING = "input.geometry_csv=geometry.csv"


@pytest.fixture
def bare():
    traces, words, _ = small_survey()
    return write_segy("bare.sgy", traces, {9: words[9], 13: words[13]})


@pytest.fixture
def text():
    words = small_survey()[1]
    rows = zip(words[9], words[13], words[73] / 10, words[81] / 10, strict=True)
    lines = [f"{ffid:.0f},{channel:.0f},{sx},{gx}\n" for ffid, channel, sx, gx in rows]
    return "ffid,channel,source_x,receiver_x\n" + "".join(lines[::-1])


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_it_gives_the_picks_of_geometry_in_the_headers(survey, bare, text, form):
    Path("geometry.csv").write_bytes(TABLE_FORMS[form](text))
    table, twin = picked(bare, SETTING), picked(survey)
    for name in ("offset", "source_x", "time_ms"):
        np.testing.assert_allclose(table[name], twin[name], atol=1e-3)


def test_rows_and_traces_that_do_not_match_are_reported(bare, text):
    Path("geometry.csv").write_text(text.replace("103,32,", "104,32,"))
    said = fbpick("run", bare, "--set", SETTING).stderr
    assert "1 traces have no row" in said
    assert "FFID 103, channel 32" in said
    assert "1 rows of geometry.csv match no trace: lines 2" in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ffid", "number", "no header row has the columns ffid + channel"),
        ("103,32,", "103,31,", "lines 2 and 3 give different geometry"),
        ("103,32,", "103,3O,", "line 2 has '3O' under channel"),
        ("103,32,", "103,3.5,", "not a plain whole number"),
        ("103,32,", "103,,", "line 2 lacks an ffid or a channel"),
        (".", ",", "line 2 has 6 cells under 4 column names"),
        ("\n10", "\n20", "none of its rows matches"),
    ],
)
def test_a_bad_table_is_explained(bare, text, old, new, cause):
    Path("geometry.csv").write_text(text.replace(old, new))
    assert cause in fbpick("run", bare, "--set", SETTING, status=1).stderr


@pytest.mark.parametrize(("unit", "scale"), [("m", 0.3048), ("ft", 1)])
def test_stated_units_become_the_surveys(bare, unit, scale):
    heading = "ffid,channel,source_x (ft),receiver_x (ft),uphole (s)\n"
    Path("geometry.csv").write_text(heading + "101,1,0,50,0.004\n")
    Path("ground.csv").write_text("distance,elevation\nft,ft\n0,1000\n100,990\n")
    table = picked(bare, SETTING, "input.topography_csv=ground.csv", f"input.length_unit={unit}")
    found = [table[name][0] for name in ("receiver_x", "source_z", "receiver_z", "uphole_ms")]
    assert found == pytest.approx([50 * scale, 1000 * scale, 995 * scale, 4])


def test_topography_needs_no_header(survey):
    Path("ground.txt").write_text("412000 600\n413000 500\n")
    table = picked(survey, "input.topography_csv=ground.txt")
    np.testing.assert_allclose(table["receiver_z"], 600 - 2.5 * (table["channel"] - 1))
