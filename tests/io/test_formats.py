"""Public test files, against the readings on which independent decoders agree."""

import csv

import numpy as np
import pytest

import fbpick
from tests.support import SHARED, needs_shared, picked

pytestmark = needs_shared
FOLDER = SHARED / "formats"
ROWS = (
    list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()))
    if SHARED.is_dir()
    else []
)


@pytest.mark.parametrize("row", ROWS, ids=[row["file"] for row in ROWS])
def test_reads_as_expected(row):
    path, settings = FOLDER / "files" / row["file"], {}
    if not row["dt_us"]:
        settings = {"input.dt_ms": 4}
    for key in settings:
        with pytest.raises(fbpick.InputError, match=key):
            fbpick.read_gathers(path)
    gathers = list(fbpick.read_gathers(path, fbpick.load_config(None, settings)))
    traces = np.concatenate([gather.traces for gather in gathers])
    assert traces.shape == (int(row["traces"]), int(row["samples"]))
    assert gathers[0].dt_ms == float(row["dt_us"] or 4000) / 1e3
    assert gathers[0].delay_ms[0] == float(row["delay_ms"])
    assert np.abs(traces.astype(float)).sum() == pytest.approx(float(row["sum_abs"]), rel=1e-6)
    assert len(picked(path, *(f"{k}={v}" for k, v in settings.items()))["trace"]) == len(traces)


@pytest.mark.parametrize(
    "name", ["refrapy_1.dat", "swprocess_10.dat", "obspy_20180307_031245000.0.seg2"]
)
@pytest.mark.filterwarnings("ignore")
def test_seg2_samples_and_positions_equal_obspys(name):
    import obspy

    stream = obspy.read(FOLDER / "files" / name, "SEG2")
    (gather,) = fbpick.read_gathers(FOLDER / "files" / name)
    np.testing.assert_array_equal(gather.traces, np.float32([trace.data for trace in stream]))
    places = [float(trace.stats.seg2.RECEIVER_LOCATION.split()[0]) for trace in stream]
    np.testing.assert_allclose(gather.receiver_x, places)
