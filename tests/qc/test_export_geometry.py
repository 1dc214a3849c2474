"""Exports get checked elevations, and name cables that were laid backwards."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from benchmarks.near_surface import Ground, shoot
from benchmarks.statics import pick_columns
from tests.support import fbpick


def exported(columns):
    """What the command said, and the file's positions."""
    pyarrow.parquet.write_table(pa.table(columns), "p.parquet")
    said = fbpick("export", "p.parquet", "-o", "p.sgt", "--overwrite").stderr
    return said, np.loadtxt("p.sgt", skiprows=2, max_rows=50)


def test_blank_elevations_are_interpolated():
    columns = pick_columns(shoot(Ground(), stations=40))
    _, true = exported(columns)
    columns["source_z"][:] = 0
    columns["receiver_z"][columns["receiver_x"] == 200] = 0
    said, found = exported(columns)
    assert found == pytest.approx(true, abs=0.1)
    assert "x 200, y 0" in said
    assert "from the receivers'" in said


def test_a_cable_laid_backwards_is_named():
    columns = pick_columns(shoot(Ground(), stations=40))
    columns["receiver_x"] = 390 - columns["receiver_x"]
    assert "laid backwards" in exported(columns)[0]
