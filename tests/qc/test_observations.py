from pathlib import Path

import numpy as np

from fbpick.config.load import load_config
from fbpick.tables.observations import read_observations
from fbpick.tables.pick_table import open_picks


def table(name, rows, **settings):
    Path(name).write_text("trace,source_x,source_y,receiver_x,receiver_y,time_ms,status\n" + rows)
    return open_picks(Path(name), load_config(overrides={"input": settings}))


def test_lengths_become_metres_and_only_measured_picks_have_times():
    rows = "0,0,0,100,0,10,good\n1,0,0,200,0,20,doubtful\n2,0,0,300,0,30,interpolated\n"
    (picks,) = read_observations([table("feet.csv", rows, length_unit="ft")])
    np.testing.assert_allclose(picks.rays.offset_m, [30.48, 60.96, 91.44])
    np.testing.assert_array_equal(picks.time_ms, [10, 20, np.nan])
    assert picks.is_good.tolist() == [True, False, False]


def test_confidence_is_read_where_the_table_has_it():
    (picks,) = read_observations([table("old.csv", "0,0,0,100,0,10,good\n1,0,0,9,0,9,doubtful\n")])
    assert picks.trust.tolist() == [1, 0.3]
    Path("new.csv").write_text("trace,time_ms,status,confidence\n0,10,good,0.9\n1,20,doubtful,\n")
    (picks,) = read_observations([open_picks(Path("new.csv"), load_config())])
    assert picks.trust.tolist() == [0.9, 0.3]


def test_angular_tables_share_one_map():
    first, second = read_observations(
        [
            table("a.csv", "0,10.01,0,10,0,10,good\n", coordinate_unit="degrees"),
            table("b.csv", "0,36000,0,36036,0,10,good\n", coordinate_unit="arc-seconds"),
        ]
    )
    np.testing.assert_allclose(first.rays.source[0, 0], 1113.2, atol=0.1)
    np.testing.assert_allclose(second.rays.receiver[0, :2], first.rays.source[0, :2])
