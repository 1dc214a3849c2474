"""The statics table and the picking page's table, as release dc0513c wrote them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio

from tests.released.test_released import column, rows_of
from tests.support import fbpick, read_table

RELEASE = Path(__file__).parent / "dc0513c"


@pytest.fixture(autouse=True)
def copied(in_scratch_folder):
    for path in RELEASE.iterdir():
        shutil.copyfile(path, path.name)


def test_the_stored_statics_go_into_the_headers():
    fbpick("apply", "statics.csv", "survey.sgy", "-o", "out.sgy")
    static_ms = column(rows_of("statics.csv"), "static_ms")
    with segyio.open("out.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.attributes(99)[:], static_ms[:5].repeat(24), atol=0.5)
        np.testing.assert_allclose(file.attributes(101)[:], np.tile(static_ms[5:], 5), atol=0.5)


def test_the_stored_picks_give_the_stored_columns_and_statics():
    fbpick(
        "statics", "survey.picks.csv", "--datum", 0, "--weathering-velocity", 600, "-o", "new.csv"
    )
    stored = rows_of("statics.csv")
    new = rows_of("new.csv")
    assert list(new[0])[: len(stored[0])] == list(stored[0])
    np.testing.assert_allclose(column(new, "static_ms"), column(stored, "static_ms"), atol=1)


def test_the_pages_table_guides_a_run():
    fbpick("run", "survey.sgy", "--guide", "shots.manual.csv", "-o", "guided.csv")
    table = read_table("guided.csv")
    assert np.flatnonzero(table["flags"] == "manual").tolist() == [5, 30, 31, 77]
    np.testing.assert_array_equal(table["time_ms"][[5, 30, 31, 77]], [98.25, 61.5, np.nan, 170.125])


def test_the_stored_record_knows_its_config():
    from fbpick import load_config
    from fbpick.survey.record import config_digest
    from fbpick.tables.record import read_record

    # `--resume` compares these, to know that a finished output need not be picked again.
    assert read_record(Path("survey.picks.csv"))["run"]["config_digest"] == config_digest(
        load_config()
    )
