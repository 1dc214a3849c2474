import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fbpick import load_config
from fbpick.config.schema import Config, as_tables
from fbpick.tables.lobe_agreement import differing_lobes, differing_lobes_text, lobe_of
from tests.support import fbpick, read_table, small_survey, write_segy

RELEASED = Path(__file__).parents[1] / "released" / "6eaf468"
OLD_RECORD = RELEASED / "in-place.sgy.run.toml"
WARNING = "follow different lobes"


def record(output):
    return tomllib.loads(Path(f"{output}.run.toml").read_text())


@pytest.fixture
def days():
    """Two days whose calibrations choose opposite polarities."""
    traces, words, _ = small_survey()
    return write_segy("a.sgy", traces, words), write_segy("b.sgy", -traces, words)


def test_picking_settings_are_taken_but_not_layout_or_outputs(survey):
    traces, words, _ = small_survey()
    write_segy("other.sgy", traces[:, :280], words, order="<", code=1)
    sets = ["pick.phase=peak", "output.extrema=true", "input.exclude_channels=[3]"]
    fbpick("run", survey, "-o", "a.csv", *(f"--set={each}" for each in sets))
    fbpick("run", "other.sgy", "-o", "b.csv", "--like", "a.csv.run.toml")
    for table in set(vars(Config())) - {"input", "output"}:
        assert record("b.csv")[table] == record("a.csv")[table]
    first, second = read_table("a.csv"), read_table("b.csv")
    assert "peak_ms" not in second
    assert (second["status"][second["channel"] == 3] == "good").all()
    kept = first["channel"] != 3
    np.testing.assert_allclose(second["time_ms"][kept], first["time_ms"][kept], atol=1)


def test_a_released_record_gives_every_picking_key_that_it_has():
    taken, old = load_config(like=OLD_RECORD), load_config(OLD_RECORD)
    assert (taken.input, taken.output) == (Config().input, Config().output)
    assert as_tables(taken) | {"input": 0, "output": 0} == as_tables(old) | {
        "input": 0,
        "output": 0,
    }
    assert taken.pick.period_ms == 28


def test_set_beats_like_which_beats_config_with_a_warning(survey):
    Path("mine.toml").write_text(
        "[input]\nexclude_channels=[2]\n[pick]\nperiod_ms=40\nphase='peak'\n"
        "[corridor]\nceiling_m_s=9000"
    )
    how = ["--set", "pick.phase=trough", "--like", OLD_RECORD, "--config", "mine.toml"]
    result = fbpick("run", survey, "-o", "a.csv", *how)
    used = record("a.csv")
    assert (used["pick"]["phase"], used["pick"]["period_ms"]) == ("trough", 28)
    assert used["input"]["exclude_channels"] == [2]
    assert used["corridor"]["ceiling_m_s"] == 9000  # the released record has no such key
    assert "replaces the config's pick.period_ms. " in result.stderr


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("absent.toml", None, "no such run record"),
        (".", None, "has none beside it"),
        ("lone.csv", "trace,time_ms\n", "has none beside it"),
        ("config.toml", "[pick]\nphase='peak'", "with --config"),
        ("cut.toml", "[run]\nformat=1", "not a run record"),
        ("later.toml", "[run]\nformat=1\n[pick]\nnovel=1", "unknown key pick.novel"),
    ],
)
def test_what_is_no_usable_record_is_refused(survey, name, text, cause):
    if text:
        Path(name).write_text(text)
    said = fbpick("run", survey, "--like", name, status=2).stderr
    assert f"{name}: " in said
    assert cause in said


def test_plot_and_denoise_pick_like_a_record(survey):
    for command, suffix in (("plot", "png"), ("denoise", "sgy")):
        fbpick(command, survey, "-o", f"own.{suffix}")
        Path("late.toml").write_text(
            "[run]\nformat=1\n[corridor]\nmin_time_ms=300\n[pick]\narrivals=1"
        )
        fbpick(command, survey, "-o", f"like.{suffix}", "--like", "late.toml")
        assert Path(f"like.{suffix}").read_bytes() != Path(f"own.{suffix}").read_bytes()
    both = ["--picks", "a.csv", "--like", OLD_RECORD]
    assert "not both" in fbpick("plot", survey, "-o", "x.png", *both, status=2).stderr


def test_run_and_report_warn_of_different_lobes_until_the_remedy_is_followed(days):
    tables = [str(Path("picks", f"{day.stem}.picks.csv")) for day in days]
    for again in ([], ["--resume"]):
        result = fbpick("run", *days, "-o", "picks/", "--json", *again)
        groups = json.loads(result.stdout)["differing_lobes"]
        assert [group["files"] for group in groups] == [[table] for table in tables]
        assert WARNING in result.stderr
        assert f"--like {tables[0]}" in result.stderr
    # What the report is told does not change how the tables were picked.
    result = fbpick("report", *tables, "--json", "-o", "qc.html", "--set", "pick.polarity=mixed")
    findings = json.loads(result.stdout)
    assert (findings["differing_lobes"], findings["verdict"]) == (groups, "needs attention")
    assert WARNING in Path("qc.html").read_text(encoding="utf-8")

    result = fbpick("run", *days, "-o", "picks/", "--overwrite", "--like", tables[0])
    assert WARNING not in result.stderr
    assert json.loads(fbpick("report", *tables, "--json").stdout)["differing_lobes"] == []


def test_a_table_without_a_record_is_not_compared(days):
    fbpick("run", *days)
    Path("b.picks.csv.run.toml").unlink()
    assert WARNING not in fbpick("report", "a.picks.csv", "b.picks.csv", "--json").stderr


@pytest.mark.parametrize(
    ("shared", "change", "differs"),
    [
        ({}, {"pick.phase": "peak"}, True),
        ({}, {"pick.wavelet": "zero-phase"}, True),
        ({}, {"pick.polarity": "mixed"}, True),
        ({}, {"pick.period_ms": 30}, False),
        ({"pick.wavelet": "zero-phase"}, {"pick.phase": "peak"}, False),
        ({"pick.method": "mer"}, {"pick.polarity": "negative"}, False),
    ],
)
def test_only_settings_that_move_the_picks_to_another_lobe_count(shared, change, differs):
    configs = load_config(OLD_RECORD, shared), load_config(OLD_RECORD, shared | change)
    assert bool(differing_lobes(("f", lobe_of(each.value)) for each in configs)) == differs


def test_the_advice_follows_most_files_and_stays_short():
    groups = differing_lobes([("odd", "a trough"), *((f"d{n}", "a peak") for n in range(50))])
    text = differing_lobes_text(groups)
    assert "d0, d1, d2 and 47 more, a peak; in odd, a trough" in text
    assert "--like d0" in text


def test_config_takes_an_output_for_its_record_as_like_does(survey):
    fbpick("run", survey, "--set", "pick.phase=trough", "-o", "a.csv")
    assert load_config("a.csv") == load_config("a.csv.run.toml")
    Path("a.csv.run.toml").write_text("[run]\npasses = 2\n")
    assert "two passes" in fbpick("run", survey, "--config", "a.csv", "-o", "b.csv").stderr
    Path("a.csv.run.toml").unlink()
    assert "none beside it" in fbpick("run", survey, "--config", "a.csv", status=2).stderr


def test_a_reversed_day_is_warned_of(days):
    fbpick("run", days[0], "-o", "a.csv")
    for day, more, is_warned in (
        (0, [], False),
        (1, [], True),
        (1, ["--set=pick.polarity=auto"], False),
    ):
        said = fbpick("run", days[day], "-o", "b.csv", "--overwrite", "--like", "a.csv", *more)
        assert ("half a period off" in said.stderr) == is_warned
