import csv
import json
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from scipy import stats

from fbpick.qc.sample import sample_size
from fbpick.qc.score import Tally
from tests.support import TABLE_FORMS, fbpick, read_table

PICKS = """trace,ffid,channel,time_ms,status
0,7,1,10,good
1,7,2,21.5,good
2,7,3,34.5,doubtful
3,7,4,,none
4,7,5,50,good
"""
REFERENCE = "ffid,channel,time_ms\n7,1,10.5\n7,2,20.0\n7,3,30.0\n7,4,40.0\n7,5,\n"


def compared(picks, reference, *options):
    return json.loads(fbpick("compare", picks, reference, "--json", *options).stdout)


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_the_figures_from_a_table_as_people_save_it(form):
    Path("p.csv").write_text(PICKS)
    Path("r.csv").write_bytes(TABLE_FORMS[form](REFERENCE))
    found = compared("p.csv", "r.csv")
    assert {key: rate["value"] for key, rate in found["hit_rates"].items()} == {
        "2": 0.5,
        "4": 0.5,
        "5": 0.75,
    }
    assert (found["coverage"]["value"], found["bias_ms"]["value"]) == (0.75, 1.5)
    assert found["mean_absolute_error_ms"]["value"] == pytest.approx(6.5 / 3, abs=1e-5)
    assert found["good"]["hit_rates"]["2"]["value"] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("ffid,channel,time_ms\n", "no rows"),
        ("ffid,channel,time_ms\n7,1,\n", "time_ms column is empty"),
        ("ffid,channel,seconds\n7,1,1\n", "no header row has"),
        ("ffid,channel,time_ms\n8,1,1\n", "FFID 8, channel 1 matches no trace"),
        ("ffid,channel,time_ms\n7,1,1\n7,1,2\n", "FFID 7, channel 1 conflicts with another"),
        ("trace,ffid,channel,time_ms\n1,7,1,10\n", "trace counts from 0"),
        ("trace,time_ms\n1,ten\n", "line 2 has 'ten'"),
        ('trace,time_ms\n1,"1,234"\n', "line 2 has '1,234'"),
        ("PAR1 and no more", "damaged Parquet"),
    ],
)
def test_a_wrong_table_is_explained(text, cause):
    Path("p.csv").write_text(PICKS)
    Path("r.csv").write_text(text)
    said = fbpick("compare", "p.csv", "r.csv", status=1).stderr
    assert "r.csv" in said
    assert cause in said


def test_intervals_agree_with_scipy():
    error_ms, tally = np.random.default_rng(0).normal(0.5, 2, 4000).round(3), Tally([2])
    for part in np.split(error_ms, 4):
        tally.add(part, np.zeros(1000))
    found, sizes = tally.result(), np.abs(error_ms)
    share = stats.binomtest(np.sum(sizes <= 2), 4000).proportion_ci(method="wilson")
    assert found["hit_rates"]["2"]["interval"] == pytest.approx(share, abs=1e-6)
    assert found["bias_ms"]["value"] == pytest.approx(np.median(error_ms))
    assert found["bias_ms"]["interval"] == pytest.approx(
        stats.quantile_test(error_ms).confidence_interval(), abs=0.01
    )
    mean = stats.norm.interval(0.95, sizes.mean(), stats.sem(sizes))
    assert found["mean_absolute_error_ms"]["interval"] == pytest.approx(mean, abs=1e-5)


def test_parquet_holds_what_csv_holds(line):
    stored, table = pyarrow.parquet.read_table(line / "line.parquet"), read_table(line / "line.csv")
    assert stored.column_names == list(table)
    for name, column in table.items():
        np.testing.assert_array_equal(stored[name].to_numpy(), column)


@pytest.mark.parametrize("name", ["line.parquet", "picked.sgy"])
def test_every_kind_of_picks_is_read(line, name):
    assert (
        compared(line / name, line / "line.csv", "--tolerance-ms", 0)["hit_rates"]["0"]["value"]
        == 1
    )
    assert (
        "do not all hold picks"
        in fbpick("compare", line / "line.sgy", line / name, status=1).stderr
    )


def test_sample_sizes():
    assert [sample_size(count, 0.95, 0.05) for count in (0, 10, 1000, 10**8)] == [0, 10, 278, 385]


def test_a_filled_in_sample_estimates_the_error_rate():
    """A fifth of the picks are under 10 dB, and a quarter of those are wrong."""
    rows = (f"{trace},100,{5 if trace % 5 == 0 else 30}\n" for trace in range(50_000))
    Path("p.csv").write_text("trace,time_ms,snr_db\n" + "".join(rows))
    for name, seed in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        fbpick("sample", "p.csv", "-o", name, "--seed", seed)
    assert Path("a.csv").read_text() == Path("b.csv").read_text() != Path("c.csv").read_text()
    drawn = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert (len(drawn), {(row["snr_db"], row["time_ms"]) for row in drawn}) == (370, {("5.0", "")})
    with Path("a.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, drawn[0], delimiter=";")
        writer.writeheader()
        writer.writerows(
            row | {"time_ms": "120,5" if int(row["trace"]) % 4 == 0 else "100,5"} for row in drawn
        )
    low, high = compared("p.csv", "a.csv")["sample"]["survey_error_rate"]["2"]["interval"]
    assert 0.03 < low < 0.05 < high < 0.07
    assert "survey, off by over 2 ms" in fbpick("compare", "p.csv", "a.csv").stdout
