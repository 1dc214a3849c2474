"""What calibration saw reaches the summary, the record and the report."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fbpick.cli.sketch import sketch
from fbpick.examples import synthetic
from fbpick.picking.calibration import resolve
from fbpick.survey import record
from fbpick.tables.evidence import Evidence
from tests.support import fbpick

TIME_MS = np.arange(-30.0, 61)
AMPLITUDE = -synthetic.wavelet(TIME_MS, 30) / synthetic.wavelet(TIME_MS, 30).max()
CALLS = [{"pick.polarity": "negative"}, {"pick.wavelet": "zero-phase", "pick.polarity": "positive"}]
RECORD = Path("p.csv.run.toml")


@pytest.fixture
def calls(monkeypatch):
    """Calibration gives a known wavelet, and the close calls in this list."""
    usual, calls = resolve.examine, list(CALLS)

    def examine(*arguments):
        found = usual(*arguments)
        wavelet = found.wavelet._replace(time_ms=TIME_MS, amplitude=AMPLITUDE)
        return found._replace(wavelet=wavelet, close_calls=tuple(calls))

    monkeypatch.setattr(resolve, "examine", examine)
    return calls


def test_the_summary_and_the_record_name_each_close_call(survey, calls):
    result = fbpick("run", survey, "-o", "p.csv", "--json")
    assert "close call on the polarity" in result.stderr
    assert "--set pick.wavelet=zero-phase --set pick.polarity=positive" in result.stderr
    assert "stacked wavelet, -30 to +60 ms" in result.stderr
    for kept in (json.loads(result.stdout)["files"][0], tomllib.loads(RECORD.read_text())["run"]):
        assert kept["close_calls"] == calls
        np.testing.assert_allclose(kept["wavelet"]["amplitude"], AMPLITUDE, atol=1e-4)
    options = re.search("--set .*", result.stderr)[0].split()
    fbpick("run", survey, "-o", "other.csv", "--config", RECORD, *options)


def test_a_clear_choice_is_drawn_only_in_the_report(survey, calls):
    calls.clear()
    assert "close call" not in fbpick("run", survey, "-o", "p.csv").stderr
    found = json.loads(fbpick("report", "p.csv", "-o", "r.html", "--json").stdout)
    assert found["close_calls"] == []
    assert "The stacked wavelet with the pick on it" in Path("r.html").read_text()


def test_a_resumed_run_gives_the_same_record(survey, calls, monkeypatch):
    fbpick("run", survey, "-o", "p.csv")
    expected = RECORD.read_text()

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(record, "write_record", full_disk)
        fbpick("run", survey, "-o", "p.csv", "--overwrite", status=1)
    calls.clear()
    for _ in ("interrupted", "finished"):
        said = fbpick("run", survey, "-o", "p.csv", "--resume").stderr
        assert "--set pick.polarity=negative" in said
        assert RECORD.read_text() == expected


def test_the_report_lists_close_calls(survey, calls):
    for name in ("p.csv", "q.sgy"):
        fbpick("run", survey, "-o", name)
    found = json.loads(fbpick("report", "p.csv", "q.sgy", "-o", "r.html", "--json").stdout)
    assert [call["other_choice"] for call in found["close_calls"]] == calls * 2
    assert sum("p.csv and 1 more: a close call" in text for text in found["attention"]) == 2
    assert "--set pick.polarity=negative" in Path("r.html").read_text()


@pytest.mark.parametrize(("confidence", "verdict"), [(0.99, "sound"), (0.7, "needs attention")])
def test_a_close_call_needs_attention_only_among_unsure_picks(survey, calls, confidence, verdict):
    fbpick("run", survey, "-o", "p.csv")
    table = Path("p.csv")
    table.write_text(re.sub(r"(?m),[01]\.\d+$", f",{confidence}", table.read_text()))
    found = json.loads(fbpick("report", "p.csv", "-o", "r.html", "--json").stdout)
    assert found["verdict"] == verdict
    assert any("close call" in text for text in found["attention"])


@pytest.mark.parametrize(
    "run",
    [
        {},
        {"wavelet": 3},
        {"close_calls": ["polarity"]},
        {"wavelet": {"time_ms": [0, 1], "amplitude": [1]}},
        {"wavelet": {"time_ms": [0, 1], "amplitude": [1, np.nan]}},
        {"wavelet": {"time_ms": [0, 1], "amplitude": [0, 0]}},
    ],
)
def test_an_old_or_damaged_record_has_no_evidence(run):
    assert Evidence.read(run) == ({}, [])


def test_the_sketch_shows_the_pick_and_the_sign_of_the_first_lobe():
    _, *rows = sketch(TIME_MS.tolist(), AMPLITUDE.tolist())
    pick = rows[2].index("o")
    assert set(rows[2][2:pick]) == {"-"}
    assert rows[0][pick:] == "|"
    assert rows[4][pick + 1 : pick + 10].strip()
