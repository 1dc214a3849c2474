"""The same awkward tables mean the same traces and times to every command."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import fbpick
from fbpick.examples import synthetic
from fbpick.survey.known_times import known_times
from fbpick.survey.survey import open_survey
from fbpick.training import house
from tests.support import TABLE_FORMS, read_table
from tests.support import fbpick as command

DESIGN = synthetic.Design(shots=4, lines=1, stations=36, samples=300, noise=0.003, bad_share=0)
PLACES = ("source_x", "source_y", "source_z", "receiver_x", "receiver_y", "receiver_z")
COLUMNS = ("file", "trace", "ffid", "channel", *PLACES, "time_ms", "status")
STATICS = ("--datum", 0, "--weathering-velocity", 600, "--set", "input.length_unit=m")


@pytest.fixture(scope="module")
def picked(tmp_path_factory):
    """A folder with survey.sgy and its picks, survey.csv."""
    folder = tmp_path_factory.mktemp("agreement")
    synthetic.write_segy(folder / "survey.sgy", (shot for shot, _ in synthetic.shots(DESIGN)))
    fbpick.run(folder / "survey.sgy", folder / "survey.csv")
    return folder


def clean_rows(picked):
    """A row for each trace. Every seventh, and each one at its shot, is rejected."""
    table = read_table(picked / "survey.csv")
    rows = []
    for trace in range(len(table["trace"])):
        row = {name: table[name][trace].item() for name in COLUMNS[1:]}
        row |= {name: int(row[name]) for name in ("trace", "ffid", "channel")}
        is_rejected = trace % 7 == 3 or table["offset"][trace] == 0
        rows.append({"file": "survey.sgy", **row, "status": "rejected" if is_rejected else "good"})
    return rows


def as_text(rows, without=(), **cells):
    names = [name for name in rows[0] if name not in without]
    lines = [",".join(str((row | cells)[name]) for name in names) for row in rows]
    return "\n".join([",".join(names), *lines, ""])


def typed_statuses(rows):
    forms = [{"status": " Rejected "}, {"status": "none", "time_ms": ""}, {"time_ms": ""}]
    typed = []
    for row in rows:
        if row["status"] == "good":
            typed.append(row | {"status": ["", "GOOD", " good"][row["trace"] % 3]})
        else:
            typed.append(row | {"status": "good"} | forms[row["trace"] % 3])
    return as_text(typed)


def in_feet_and_seconds(rows):
    converted = [
        row | {name: row[name] / 0.3048 for name in PLACES} | {"time_ms": row["time_ms"] / 1000}
        for row in rows
    ]
    return as_text(converted, without=("file", "trace", "ffid", "channel")).partition("\n")[2]


def as_sgt(rows):
    rows = [row for row in rows if row["status"] == "good"]
    lines = [str(2 * len(rows)), "# z x y"]
    for row in rows:
        for end in ("source", "receiver"):
            lines.append(" ".join(str(row[f"{end}_{axis}"]) for axis in "zxy"))
    lines += [str(len(rows)), "#g s t/ms"]
    lines += [f"{2 * at + 2} {2 * at + 1} {row['time_ms']}" for at, row in enumerate(rows)]
    return "\n".join(lines)


def without_header(rows):
    kept = [row for row in rows if row["status"] == "good"]
    return "".join(f"{r['source_x']} {r['receiver_x']} {r['time_ms'] / 1e3:.6f}\n" for r in kept)


FORMS = {
    "upper-case-name.csv": lambda rows: as_text(rows, file="SURVEY.SGY"),
    "name-with-folder.csv": lambda rows: as_text(rows, file="data/survey.sgy"),
    "windows-name.csv": lambda rows: as_text(rows, file=" D:\\day 1\\Survey.sgy"),
    "renamed.csv": lambda rows: as_text(rows, file="other.sgy"),
    "by-channel.csv": lambda rows: as_text(rows[::-1], without=("file", "trace")),
    "by-trace.csv": lambda rows: as_text(rows, without=("file", "channel")),
    "by-position.csv": lambda rows: as_text(rows, without=("file", "trace", "channel")),
    "typed-statuses.csv": typed_statuses,
    "semicolons.csv": lambda rows: TABLE_FORMS["semicolons"](as_text(rows, ["file"])).decode(),
    "units-in-a-row.csv": lambda rows: (
        "sx,sy,sz,gx,gy,gz,time,status\nft,ft,ft,ft,ft,ft,s,\n" + in_feet_and_seconds(rows)
    ),
    "named-columns.sgt": as_sgt,
    "no-header.txt": without_header,
}


def guided_ms(path, picked):
    command("run", picked / "survey.sgy", "--guide", path, "-o", "guided.csv")
    table = read_table("guided.csv")
    return np.where(table["flags"] == "manual", table["time_ms"], np.nan)


def applied_ms(path, picked):
    command("apply", path, picked / "survey.sgy", "-o", "applied.sgy")
    return fbpick.read_picks("applied.sgy").columns["time_ms"]


def drawn_ms(path, picked):
    command("plot", picked / "survey.sgy", "--ffid", "1-999", "--reference", path, "-o", "a.html")
    gathers = re.findall(r'id="gather-\d+">(.*?)</script>', Path("a.html").read_text())
    return np.array([ms for text in gathers for ms in json.loads(text)["reference_ms"]], float)


def trained_ms(path, picked):
    """The picks that `fbpick train` learns from or keeps aside."""
    config = fbpick.load_config()
    (part,) = house.split_picks(path, [open_survey(picked / "survey.sgy", config)], config)
    time_ms = np.full(part.survey.traces, np.nan)
    for batch, own_ms in part.learned + part.aside:
        time_ms[batch.headers["trace"]] = own_ms
    return time_ms


def receiver_statics_ms(path):
    """The delay and the count of picks of each receiver."""
    command("statics", path, "-o", "statics.csv", "--overwrite", *STATICS)
    rows = [line.split(",") for line in Path("statics.csv").read_text().splitlines()]
    delay = rows[0].index("delay_ms")
    picks = rows[0].index("picks")
    receivers = sorted((row for row in rows if row[0] == "receiver"), key=lambda row: float(row[2]))
    return np.array([[row[delay], row[picks]] for row in receivers], float)


@pytest.mark.parametrize("name", FORMS)
def test_every_command_finds_the_same_traces(picked, name):
    rows = clean_rows(picked)
    meant_ms = np.array([row["time_ms"] if row["status"] == "good" else np.nan for row in rows])
    path = Path(name)
    path.write_text(FORMS[name](rows))
    for times_of in (guided_ms, applied_ms, drawn_ms, trained_ms):
        np.testing.assert_allclose(
            times_of(path, picked), meant_ms, rtol=0, atol=1e-6, err_msg=times_of.__name__
        )
    compared = command("compare", picked / "survey.csv", path, "--tolerance-ms", 0, "--json")
    score = json.loads(compared.stdout)
    assert score["references"] == np.isfinite(meant_ms).sum()
    assert score["hit_rates"]["0"]["value"] == 1
    if name == "no-header.txt":  # it has no elevations
        assert "receiver_z" in command("statics", path, status=1).stderr
        return
    # Statics take positions from the rows, so they must count the same picks at each receiver.
    Path("clean.csv").write_text(as_text(rows))
    expected = receiver_statics_ms("clean.csv")
    np.testing.assert_allclose(receiver_statics_ms(path), expected, atol=0.05)


def every_command(path, picked):
    survey = picked / "survey.sgy"
    return {
        "guide": ("run", survey, "--guide", path, "-o", "a.csv"),
        "apply": ("apply", path, survey, "-o", "a.sgy"),
        "compare": ("compare", picked / "survey.csv", path),
        "plot": ("plot", survey, "--reference", path, "-o", "a.html"),
    }


def test_every_command_remarks_on_another_files_name(picked):
    Path("mine.csv").write_text("file,trace,time_ms\nother.sgy,3,50\n")
    for arguments in every_command("mine.csv", picked).values():
        assert "it was picked on other.sgy" in command(*arguments).stderr


def test_picks_of_a_file_with_other_samples_are_never_written(picked):
    data = (picked / "survey.sgy").read_bytes()
    Path("other.sgy").write_bytes(data[:-4] + b"\1\2\3\4")
    Path("mine.csv").write_text("file,trace,time_ms\nother.sgy,3,50\n")
    commands = every_command("mine.csv", picked)
    for name in ("guide", "apply"):
        assert "other samples" in command(*commands[name], status=1).stderr
    command(*commands["apply"], "--same-survey")


def test_every_command_refuses_a_trace_number_that_counts_from_one(picked):
    Path("mine.csv").write_text("trace,channel,time_ms\n4,4,50\n")
    for arguments in every_command("mine.csv", picked).values():
        assert "trace counts from 0" in command(*arguments, status=1).stderr


def test_a_time_with_the_status_none_is_no_pick_or_is_refused(picked):
    Path("mine.csv").write_text("trace,time_ms,status\n3,50,none\n4,60,\n")
    survey = open_survey(picked / "survey.sgy", fbpick.load_config())
    (time_ms,) = known_times(Path("mine.csv"), [survey])
    assert np.flatnonzero(np.isfinite(time_ms)).tolist() == [4]
    commands = every_command("mine.csv", picked)
    assert json.loads(command(*commands["compare"], "--json").stdout)["references"] == 1
    for name in ("guide", "apply"):
        assert "the status none" in command(*commands[name], status=1).stderr


def test_known_times_of_several_surveys(picked, caplog):
    data = (picked / "survey.sgy").read_bytes()
    for name in ("day1/a.sgy", "day2/a.sgy", "folder/b.sgy", "folder/ c.sgy"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(data)
    surveys = [
        open_survey(Path(name), fbpick.load_config())
        for name in ("day1/a.sgy", "day2/a.sgy", "folder")
    ]
    rows = ["day1/a.sgy,1,10,", "DAY2\\A.SGY,2,20,doubtful", "b,3,30,", "b,4,40,interpolated"]
    rows += [" c.sgy,5,50,", " c.sgy,5,50,", "elsewhere.sgy,6,60,"]
    Path("mine.csv").write_text("\n".join(["file,trace,time_ms,status", *rows]))
    first, second, third = (
        {int(trace): time_ms[trace] for trace in np.flatnonzero(np.isfinite(time_ms))}
        for time_ms in known_times(Path("mine.csv"), surveys)
    )
    assert first == {1: 10}
    assert second == {2: 20}
    assert third == {5: 50, surveys[0].traces + 3: 30}
    assert "1 rows match no trace" in caplog.text
    Path("mine.csv").write_text("file,trace,time_ms\na.sgy,1,10\n")
    with pytest.raises(fbpick.InputError, match="matches several traces"):
        known_times(Path("mine.csv"), surveys)
