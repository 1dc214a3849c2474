"""Runs that follow a guide table."""

import json
from pathlib import Path

import numpy as np
import pytest

import fbpick
from fbpick.errors import InputError, OutputError
from fbpick.examples import synthetic
from fbpick.io import source
from fbpick.picking.guide import habit
from fbpick.survey.guide import guidance
from fbpick.survey.guide.table import guiding_rows
from fbpick.survey.workers import schedule
from fbpick.tables.opening import open_table
from tests.support import TABLE_FORMS, read_table
from tests.support import fbpick as command

DESIGN = synthetic.Design(shots=6, lines=1, stations=40, samples=300, noise=0.004, bad_share=0)
SHOTS = [shot for shot, _ in synthetic.shots(DESIGN)]
GUIDED, WILD, REJECTED = np.arange(7, 240, 19), 100, 50
COLUMNS = ("file", "trace", "ffid", "channel", "time_ms", "status")


@pytest.fixture(autouse=True)
def small_ranges(monkeypatch):
    monkeypatch.setattr(source, "_MOST_RANGE_TRACES", 60)


@pytest.fixture
def wanted():
    """The table of a processor who picks troughs, a dozen of which are in mine.csv."""
    synthetic.write_segy(Path("s.sgy"), SHOTS)
    fbpick.run("s.sgy", "wanted.csv", config=fbpick.load_config(None, {"pick.phase": "trough"}))
    table = read_table("wanted.csv")
    table["time_ms"][[WILD, REJECTED]] += [150, np.nan]
    write_guide(table)
    return table


def write_guide(table, columns=COLUMNS, place=lambda trace: ("s.sgy", trace)):
    lines = [",".join(columns)]
    for row in (*GUIDED, WILD, REJECTED):
        time = ("", "rejected") if row == REJECTED else (table["time_ms"][row], "good")
        cells = (*place(row), int(table["ffid"][row]), int(table["channel"][row]), *time)
        lines.append(",".join(str(cells[COLUMNS.index(name)]) for name in columns))
    Path("mine.csv").write_text("\n".join(lines) + "\n")


def guided(output, path="s.sgy", **options):
    fbpick.run(path, output, **{"guide": "mine.csv", **options})
    return Path(output or path).read_bytes()


def check_manual(table, wanted):
    manual = sorted([*GUIDED, WILD, REJECTED])
    assert np.flatnonzero(table["flags"] == "manual").tolist() == manual
    np.testing.assert_array_equal(table["time_ms"][manual], wanted["time_ms"][manual])
    assert table["status"][[WILD, REJECTED]].tolist() == ["good", "none"]
    assert np.mean(abs(table["time_ms"] - wanted["time_ms"]) < 2) > 0.9


def test_a_habit_is_learned_reported_and_carried(wanted):
    result = command("run", "s.sgy", "-o", "a.csv", "--guide", "mine.csv", "--json")
    check_manual(read_table("a.csv"), wanted)
    guide = json.loads(result.stdout)["files"][0]["guide"]
    assert (guide["picks"], guide["rejected"], guide["tried"]) == (14, 1, 14)
    assert (guide["before"]["matched"], guide["after"]["matched"]) == (0, 13)
    assert [pick["trace"] for pick in guide["contradicting"]] == [WILD]
    assert f"FFID {wanted['ffid'][WILD]:.0f} channel {wanted['channel'][WILD]:.0f}" in result.stderr
    assert "pick.phase trough" in result.stderr
    command("run", "s.sgy", "-o", "b.csv", "--like", "a.csv")
    assert np.nanmedian(abs(read_table("b.csv")["time_ms"] - wanted["time_ms"])) < 0.5


def test_keys_that_the_user_set_stay(wanted):
    result = command("run", "s.sgy", "--guide", "mine.csv", "--set", "pick.phase=onset", "--json")
    assert json.loads(result.stdout)["files"][0]["parameters"]["pick.phase"] == "onset"
    config = fbpick.load_config(None, {"pick.phase": "peak"})
    assert (
        "pick.phase"
        not in fbpick.run("s.sgy", "b.csv", config=config, guide="mine.csv").guide["learned"]
    )


def test_any_form_of_the_guide_gives_the_same_picks(wanted):
    first = guided("a.csv")
    guided("a.sgy")
    assert guided("b.csv", guide="a.csv") == guided("c.csv", guide="a.sgy") == first
    for columns in (("trace", "time_ms", "status"), ("ffid", "channel", "time_ms", "status")):
        write_guide(wanted, columns)
        text = Path("mine.csv").read_text().replace("good", "") + "3" + "," * (len(columns) - 1)
        Path("mine.csv").write_bytes(TABLE_FORMS["semicolons"](text))
        assert guided("b.csv", overwrite=True) == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trace,time_ms\n240,50", "trace 240 matches no trace"),
        ("ffid,channel,time_ms\n99,1,50", "FFID 99, channel 1 matches no trace"),
        ("trace,channel,time_ms\n3,30,50", "matches no trace"),
        ("file,trace,time_ms\ns.sgy,2,50\nother.sgy,3,50", "not among the inputs"),
        ("trace,time_ms\n,50", "names no trace"),
        ("trace,time_ms\n3,5000", "outside the record"),
        ("trace,time_ms\n3,50\n4,50\n3,51", "trace 3 conflicts"),
        ("trace,time_ms,status\n3,50,good\n3,,rejected", "conflicts"),
        ("trace,time_ms", "no rows"),
        ("trace,time_ms,status\n3,50,bad", "status 'bad'"),
        ("trace,time_ms\n3,", "Fill in time_ms"),
        ("trace,time_ms,status\n3,50,doubtful", "no row has a good pick"),
        ("trace,time_ms,status,flags\n3,50,doubtful,manual", "no row has a good pick"),
        ("trace,time_ms,status\n2,50,good\n3,50,none", "trace 3 has a time, but the status none"),
    ],
)
def test_bad_rows_are_refused(text, message):
    synthetic.write_segy(Path("s.sgy"), SHOTS)
    Path("mine.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=f"mine.csv: .*{message}"):
        guided("a.csv")
    assert not Path("a.csv").exists()


def test_a_manual_pick_in_doubt_does_not_guide(caplog):
    rows = ("1,40,doubtful,", "2,45,good,manual", "3,50,doubtful,manual", "4,,none,manual")
    Path("mine.csv").write_text("\n".join(["trace,time_ms,status,flags", *rows, ""]))
    (rows,) = guiding_rows(open_table(Path("mine.csv")))
    assert rows["trace"].to_pylist() == [2, 4]
    assert "1 doubtful or interpolated rows do not guide" in caplog.text


def test_the_guide_is_never_overwritten(wanted):
    before = Path("mine.csv").read_bytes()
    with pytest.raises(fbpick.FbpickError):
        guided("mine.csv", overwrite=True)
    assert Path("mine.csv").read_bytes() == before


def test_several_inputs_learn_once(wanted):
    Path("days").mkdir()
    days = [Path(f"days/{day}.sgy") for day in range(3)]
    for day, shots in zip(days, (SHOTS[:3], SHOTS[3:], SHOTS[:1]), strict=True):
        synthetic.write_segy(day, shots)
    write_guide(wanted, place=lambda trace: (f"{trace // 120}.sgy", trace % 120))
    result = json.loads(command("run", *days, "--guide", "mine.csv", "--json").stdout)
    assert [each["parameters"]["pick.phase"] for each in result["files"]] == ["trough"] * 3
    assert "manual" not in read_table("2.picks.csv")["flags"]
    write_guide(wanted, COLUMNS[2:])
    assert "several traces" in command("run", *days, "--guide", "mine.csv", status=1).stderr
    days[2].unlink()
    guided("all.csv", "days")
    check_manual(read_table("all.csv"), wanted)


def test_shots_that_lie_in_two_files(wanted):
    Path("parts").mkdir()
    data = Path("s.sgy").read_bytes()
    records = np.frombuffer(data[3600:], np.uint8).reshape(6, 2, -1)
    for half in range(2):
        Path(f"parts/{half}.sgy").write_bytes(data[:3600] + records[:, half].tobytes())
    write_guide(wanted, COLUMNS[2:])
    guided("a.csv", "parts")
    table = read_table("a.csv")
    order = np.lexsort((table["channel"], table["ffid"]))
    check_manual({name: column[order] for name, column in table.items()}, wanted)


def test_few_gathers_teach_but_all_picks_apply(wanted, monkeypatch):
    monkeypatch.setattr(guidance, "_MOST_GATHERS", 3)
    learn, ffids = habit.learn_habit, []

    def watched(gathers, *rest):
        gathers = list(gathers)
        ffids.extend(batch.headers["ffid"][0] for batch, _ in gathers)
        return learn(gathers, *rest)

    monkeypatch.setattr(habit, "learn_habit", watched)
    guided("a.csv")
    assert ffids == [SHOTS[shot].ffid[0] for shot in (0, 2, 5)]
    check_manual(read_table("a.csv"), wanted)


def test_two_passes_keep_manual_picks_however_the_work_is_split(wanted):
    assert fbpick.run("s.sgy", "a.csv", guide="mine.csv", passes=2).passes == 2
    check_manual(read_table("a.csv"), wanted)
    copy = guided("a.sgy", passes=2, threads=1)
    assert guided(None, passes=2, threads=3, in_place=True) == copy
    assert (
        guided(None, passes=2, in_place=True) == copy
    )  # a rejected trace's words are fbpick's own


def test_dask_gives_the_same_bytes(wanted):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "n_workers": 1}
    with distributed.LocalCluster(**options, dashboard_address=None) as cluster:
        assert guided("a.csv", scheduler=cluster.scheduler_address) == guided("b.csv")


def test_resuming_needs_the_same_guide(wanted, monkeypatch):
    whole, pick_range = guided("a.csv"), schedule.pick_range

    def failing(task, threads):
        if task.start >= 120:
            raise KeyboardInterrupt
        return pick_range(task, threads)

    with monkeypatch.context() as patch:
        patch.setattr(schedule, "pick_range", failing)
        with pytest.raises(KeyboardInterrupt):
            guided("b.csv", threads=1)
    Path("other.csv").write_text(Path("mine.csv").read_text() + "s.sgy,0,,,,rejected\n")
    for output, guide in (("a.csv", "other.csv"), ("b.csv", "other.csv"), ("a.csv", None)):
        with pytest.raises(OutputError, match="the guide changed"):
            guided(output, guide=guide, resume=True)
    resumed = fbpick.run("s.sgy", "b.csv", guide="mine.csv", resume=True)
    assert resumed.resumed_traces == 120
    assert Path("b.csv").read_bytes() == whole
    assert fbpick.run("s.sgy", "b.csv", guide="mine.csv", resume=True).guide == resumed.guide


def test_a_shift_counts_as_another_lobe():
    synthetic.write_segy(Path("s.sgy"), SHOTS)
    command("run", "s.sgy", "-o", "a.csv")
    assert "shifted by +3 ms" in command("run", "s.sgy", "--set", "pick.shift_ms=3").stderr
    result = command("report", "a.csv", "s.picks.csv", "-o", "r.html")
    assert "different lobes" in result.output
