"""What a release wrote opens whole in the present code, through the CLI and the public API.

Picking may improve, so new picks are never required to equal the stored ones.
"""

import csv
import json
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

from fbpick import load_config, read_gathers
from tests.support import fbpick

RELEASE = Path(__file__).parent / "6eaf468"
TABLES = ("survey.picks.csv", "survey.parquet")
HEADER_PICKS = ("picked.sgy", "in-place.sgy")
OUTPUTS = (*TABLES, *HEADER_PICKS)
CONFIGS = ("picking.toml", "vibroseis.toml", "wong2014.toml", "microseismic.toml")
RECORDS = tuple(f"{name}.run.toml" for name in OUTPUTS)
# Times are stored to the microsecond.
ROUNDING_MS = 0.0011


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


@pytest.fixture(autouse=True)
def copied(in_scratch_folder):
    """Commands change files and write beside them, so they get copies."""
    for path in RELEASE.iterdir():
        shutil.copyfile(path, path.name)


@pytest.fixture
def stored():
    """The expected values, read without fbpick."""
    return rows_of(RELEASE / "survey.picks.csv")


@pytest.mark.parametrize("name", OUTPUTS)
def test_times_equal_the_stored_ones(name, stored):
    # A bare reference, so that a fault in reading a release's table cannot cancel itself.
    lines = [f"{row['trace']},{row['time_ms']}\n" for row in stored if row["time_ms"]]
    Path("reference.csv").write_text("trace,time_ms\n" + "".join(lines))
    result = fbpick("compare", name, "reference.csv", "--tolerance-ms", ROUNDING_MS, "--json")
    score = json.loads(result.stdout)
    assert (score["references"], score["unmatched"]) == (39, 0)
    assert [rate["value"] for rate in score["hit_rates"].values()] == [1]


@pytest.mark.parametrize("status", ["good", "doubtful", "interpolated"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_each_trace_keeps_its_status_and_time(name, status, stored):
    fbpick("export", name, "-o", "picks.txt", "--status", status)
    rows = [row for row in stored if row["status"] == status]
    expected = np.column_stack([column(rows, key) for key in ("ffid", "channel", "time_ms")])
    np.testing.assert_allclose(np.loadtxt("picks.txt", ndmin=2), expected, rtol=0, atol=ROUNDING_MS)


@pytest.mark.parametrize("name", OUTPUTS)
def test_positions_and_uncertainties_are_kept(name, stored):
    fbpick("export", name, "-o", "picks.sgt", "--status", "good")
    lines = Path("picks.sgt").read_text().splitlines()
    count = int(lines[0].split()[0])
    points, picks = np.loadtxt(lines[2 : 2 + count]), np.loadtxt(lines[4 + count :])
    rows = [row for row in stored if row["status"] == "good"]
    for index, end in enumerate(("source", "receiver")):
        expected = np.column_stack([column(rows, f"{end}_x"), column(rows, f"{end}_z")])
        np.testing.assert_allclose(
            points[picks[:, index].astype(int) - 1], expected, rtol=0, atol=1e-3
        )
    if name in TABLES:  # trace headers hold no uncertainty
        expected = column(rows, "uncertainty_ms")
        np.testing.assert_allclose(1e3 * picks[:, 3], expected, atol=ROUNDING_MS)


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_report_finds_the_stored_statuses_and_flags(name, stored):
    report = json.loads(fbpick("report", name, "--json").stdout)
    flags = Counter(flag for row in stored for flag in row["flags"].split("|") if flag)
    assert (report["traces"], report["shots"], report["length_unit"]) == (40, 2, "m")
    assert Counter(report["status"]) == Counter(row["status"] for row in stored)
    assert Counter(report["flags"]) == flags
    # Counts alone would not show two flags trading places.
    for flag, channels in {"dead": [4, 20], "noisy": [7, 15], "reversed": [10]}.items():
        assert sorted(found["channel"] for found in report[f"{flag}_receivers"]) == channels


def test_header_picks_in_the_usual_bytes_open_without_their_record():
    before = fbpick("report", "picked.sgy", "--json").stdout
    Path("picked.sgy.run.toml").unlink()
    assert fbpick("report", "picked.sgy", "--json").stdout == before


@pytest.mark.parametrize("name", HEADER_PICKS)
def test_a_picked_file_still_reads_as_its_survey(name):
    gathers = list(read_gathers(name))
    assert [gather.traces.shape for gather in gathers] == [(20, 120)] * 2
    for gather, original in zip(gathers, read_gathers("survey.sgy"), strict=True):
        np.testing.assert_array_equal(gather.traces, original.traces)


@pytest.mark.parametrize("name", [*CONFIGS, *RECORDS])
def test_settings_load_with_their_values(name):
    tables = tomllib.loads(Path(name).read_text())
    tables.pop("run", None)
    config = load_config(name)
    for section, table in tables.items():
        for key, value in table.items():
            loaded = getattr(getattr(config, section), key)
            if isinstance(value, list | dict):  # a config holds these in read-only forms
                loaded = type(value)(loaded)
            assert loaded == value, f"{section}.{key}"


@pytest.mark.parametrize("name", [*CONFIGS, *RECORDS])
def test_settings_run(name, stored):
    fbpick("run", "survey.sgy", "--config", name, "-o", "new.csv")
    rows = rows_of("new.csv")
    assert [row["trace"] for row in rows] == [row["trace"] for row in stored]
    assert np.isfinite(column(rows, "time_ms")).any()


def test_restore_gives_back_the_original_bytes():
    original = Path("survey.sgy").read_bytes()
    assert Path("in-place.sgy").read_bytes() != original
    fbpick("restore", "in-place.sgy")
    assert Path("in-place.sgy").read_bytes() == original


def test_stored_header_picks_are_known_as_fbpicks_own():
    # Another program's bytes would be refused without --overwrite.
    fbpick("run", "picked.sgy", "--in-place")
    assert not Path("picked.sgy.undo-1").exists()


def test_new_csv_columns_come_after_the_stored_ones(stored):
    fbpick("run", "survey.sgy", "-o", "new.csv")
    names = list(stored[0])
    assert list(rows_of("new.csv")[0])[: len(names)] == names


def test_new_parquet_columns_come_after_the_stored_ones():
    fbpick("run", "survey.sgy", "-o", "new.parquet")
    old, new = (
        [(field.name, field.type) for field in pyarrow.parquet.read_schema(name)]
        for name in ("survey.parquet", "new.parquet")
    )
    assert new[: len(old)] == old
