"""The parameter table is complete, is used, and can change without recompiling."""

import ast
import gc

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import fbpick
from fbpick.examples import synthetic
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.parameters import PARAMETERS, read_table, with_values
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch
from tests.support import ROOT

ROWS = read_table()
# These kernels are handed their group, and do not name it.
KERNEL_GROUPS = {"concave": "traveltime_fit", "pilots": "pilot", "matching": "match"}
PATHS = [*(ROOT / "fbpick/picking").rglob("*.py"), ROOT / "fbpick/traveltime/concave.py"]


def test_each_row_is_explained_and_within_its_range():
    assert len({row["name"] for row in ROWS}) == len(ROWS) > 0
    for row in ROWS:
        assert None not in row, row  # an unquoted comma makes a spare cell
        assert row["meaning"].strip(), row
        assert row["unit"].strip(), row
        assert row["kind"] in ("physical", "published", "fitted", "chosen"), row
        assert float(row["low"]) <= float(row["value"]) <= float(row["high"]), row


def test_the_table_stays_short():
    assert len(ROWS) <= 110


def names_in(path):
    """The words that may name a group in a module, and those that may name a key."""
    groups, keys = {path.stem, KERNEL_GROUPS.get(path.stem)}, set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Attribute):
            groups.add(node.attr)
            keys.add(node.attr)
        elif isinstance(node, ast.Name):
            groups.add(node.id)
        elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "WINDOW":
            keys.add(node.value.value)  # a method names its row of the group `attribute`
            groups.add("attribute")
    return groups, keys


def test_each_row_is_read_by_a_module_that_names_its_group():
    modules = [names_in(path) for path in PATHS]
    names = [row["name"].split(".") for row in ROWS]
    unused = [
        f"{group}.{key}"
        for group, key in names
        if not any(group in groups and key in keys for groups, keys in modules)
    ]
    assert not unused


def compiled():
    """Each signature that this process has compiled or loaded."""
    dispatchers = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {(each, signature) for each in dispatchers for signature in each.signatures}


def times_ms(preset, parameters):
    batch = Batch.of(next(synthetic.shots(synthetic.Design()))[0])
    settings = calibrate(lambda: [batch], Settings(fbpick.load_config(preset), parameters))
    return pick_batch(batch, settings).picks.time_ms


# Every value moves a fifth of the way to the top of its range.
ALL_MOVED = {row["name"]: 0.8 * float(row["value"]) + 0.2 * float(row["high"]) for row in ROWS}


@pytest.mark.parametrize(
    ("preset", "values"),
    [
        ("picking", {"band.high_cut": 2.5}),
        ("picking", ALL_MOVED),
        ("microseismic", ALL_MOVED),
    ],
)
def test_new_values_change_picks_and_compile_nothing(preset, values):
    usual = times_ms(preset, PARAMETERS)
    before = compiled()
    assert before
    assert not np.array_equal(times_ms(preset, with_values(values)), usual, equal_nan=True)
    assert compiled() == before
    np.testing.assert_array_equal(times_ms(preset, PARAMETERS), usual)
