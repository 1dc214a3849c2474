from pathlib import Path

import numpy as np
import pytest

import fbpick as api
from fbpick.io.tables.pick_table import open_picks
from tests.support import fbpick, picked, small_survey, write_segy


@pytest.mark.parametrize("output", ["p.csv", "p.parquet", "p.sgy"])
def test_depth_and_uphole_time_reach_every_output(output):
    traces, words, _ = small_survey()
    is_buried = words[9] != 102
    write_segy("a.sgy", traces, words | {49: 55 * is_buried, 69: -10, 95: 9 * is_buried})
    fbpick("run", "a.sgy", "-o", output)
    table = open_picks(Path(output), api.load_config())
    assert table.names[-2:] == ("source_depth", "uphole_ms")
    block = next(table.blocks(table.names[-2:]))
    np.testing.assert_equal(block["source_depth"].to_numpy(), np.where(is_buried, 5.5, np.nan))
    np.testing.assert_equal(block["uphole_ms"].to_numpy(), np.where(is_buried, 9, np.nan))
    assert next(api.read_gathers("a.sgy")).source_depth[0] == 5.5


def test_the_hole_columns_come_last_and_only_with_holes():
    traces, words, _ = small_survey()
    Path("line").mkdir()
    write_segy("line/1.sgy", traces, words)
    assert list(picked("line"))[-1] == "file"
    write_segy("line/2.sgy", traces, words | {9: words[9] + 10, 49: 5})
    assert list(picked("line"))[-3:] == ["file", "source_depth", "uphole_ms"]
    assert list(picked("line", "input.source_depths=none"))[-1] == "file"
