import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from benchmarks.near_surface import Ground, shoot
from benchmarks.references import simulated
from benchmarks.statics import pick_columns
from fbpick.traveltime.spread import group_medians
from tests.browser import BROWSER, browser_command
from tests.support import SHARED, fbpick, needs_shared, read_table


def findings(*arguments):
    return json.loads(fbpick("report", *arguments, "--json").stdout)


def write_line(name="p.csv", late_ms=None, wrong_x=None, first_ffid=1):
    """Exact times over two layers, from 21 shots that stand on receivers."""
    lines, random = ["ffid,channel,source_x,receiver_x,time_ms,status"], np.random.default_rng(0)
    for ffid, source in enumerate(range(0, 201, 10), first_ffid):
        for channel, x in enumerate(range(0, 201, 5), 1):
            time_ms = min(abs(x - source) / 0.8, 30 + abs(x - source) / 2.5) + random.normal(0, 0.3)
            time_ms += (late_ms or {}).get(ffid, 0)
            lines.append(
                f"{ffid},{channel},{source},{(wrong_x or {}).get(channel, x)},{time_ms:.3f},good"
            )
    Path(name).write_text("\n".join(lines))
    return name


def test_a_sound_line():
    found = findings(write_line())
    assert (found["verdict"], found["attention"]) == ("sound", [])
    assert [layer["velocity"] for layer in found["refractors"]] == pytest.approx(
        [800, 2500], rel=0.03
    )
    assert found["reciprocity"]["pairs"] == 21 * 20 // 2
    assert found["reciprocity"]["median_ms"] == pytest.approx(0.6745 * 0.3 * 2**0.5, rel=0.2)


def test_several_days_with_faults():
    days = write_line("a.csv", {4: 12}, {30: 95}), write_line("b.csv", {107: -8}, first_ffid=101)
    found = findings(*days)
    assert (found["verdict"], found["mistimed_shots"]) == ("needs attention", [4, 107])
    assert [row["shift_ms"] for row in found["timing_errors"]] == pytest.approx([12, -8], abs=0.5)
    assert [row["file"] for row in found["timing_errors"]] == list(days)


@pytest.mark.parametrize("late_ms", [0, 10, -10])
def test_a_shift_smaller_than_the_statics_is_found(late_ms):
    random, x = np.random.default_rng(0), np.arange(120) * 20.0
    z = 25 * np.sin(x / 310)
    static_ms = 25 + 12 * np.sin(x / 130) + 0.4 * z + random.normal(0, 0.7, 120)
    lines = ["ffid,channel,source_x,source_z,receiver_x,receiver_z,time_ms,status"]
    for ffid, at in enumerate(range(2, 120, 5), 1):
        offset = abs(x - x[at])
        times_ms = np.minimum(offset / 0.7, static_ms + static_ms[at] + offset / 2.4)
        times_ms += random.normal(0, 1, 120) + late_ms * (ffid == 9)
        lines += [
            f"{ffid},{i + 1},{x[at]},{z[at]},{x[i]},{z[i]},{times_ms[i]},good" for i in range(120)
        ]
    Path("p.csv").write_text("\n".join(lines))
    found = findings("p.csv")
    shifts = {row["ffid"]: row["shift_ms"] for row in found["timing_errors"]}
    assert shifts == pytest.approx({9: late_ms} if late_ms else {}, abs=2)
    assert found["geometry_errors"] == []


def write_columns(columns):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join([*columns, "status"]), *(",".join([*map(str, row), "good"]) for row in rows)]
    Path("p.csv").write_text("\n".join(lines))
    return "p.csv"


@pytest.mark.parametrize("has_upholes", [True, False])
@pytest.mark.parametrize("depths_m", [(30,), (8, 8, 30, 8, 8), (0, 5, 10, 15, 20, 25, 30)])
def test_among_deep_shots_only_a_late_one_is_mistimed(depths_m, has_upholes):
    columns = pick_columns(shoot(Ground(), depths_m, has_upholes, stations=100))
    columns["time_ms"][columns["ffid"] == 13] += 10
    found = findings(write_columns(columns))
    assert (found["mistimed_shots"], found["geometry_errors"]) == ([13], [])


def hammer_columns(source_x, depth_m):
    """A spread of 24 geophones, over rock at a depth that depends on x."""
    shot, channel = np.divmod(np.arange(24 * len(source_x)), 24)
    source = np.array(source_x, float)[shot]
    x = 2.0 * channel
    offset = np.abs(x - source)
    time_ms = np.minimum(2 * offset, offset / 2 + 1.94 * (depth_m(source) + depth_m(x)))
    time_ms += np.random.default_rng(0).normal(0, 0.1, len(x))
    return {
        "ffid": shot + 1,
        "channel": channel + 1,
        "source_x": source,
        "receiver_x": x,
        "time_ms": time_ms,
    }


def test_a_shot_off_the_end_over_a_dip_is_not_mistimed():
    columns = hammer_columns([-20, -2, 23, 48, 66], lambda x: 5 + x / 12)
    assert findings(write_columns(columns))["verdict"] == "sound"
    columns["time_ms"][columns["ffid"] == 3] += 10
    assert findings(write_columns(columns))["mistimed_shots"] == [3]


def test_a_cable_laid_backwards_is_named():
    columns = hammer_columns([-2, 10, 23, 36, 48], lambda x: 4 + x / 30)
    columns["receiver_x"] = 46 - columns["receiver_x"]
    found = findings(write_columns(columns))
    assert [(run["first_channel"], run["last_channel"]) for run in found["reversed_cables"]] == [
        (1, 24)
    ]
    assert "reverse order" in found["attention"][0]


@pytest.mark.parametrize(("confidence", "verdict"), [(0.95, "sound"), (0.4, "needs attention")])
def test_the_report_counts_on_the_picks_confidence(confidence, verdict):
    assert findings(write_line())["expected_wrong_good"] is None
    header, *rows = Path("p.csv").read_text().splitlines()
    Path("p.csv").write_text(
        "\n".join([f"{header},confidence", *(f"{row},{confidence}" for row in rows)])
    )
    found = findings("p.csv", "-o", "r.html")
    assert found["expected_wrong_good"] == pytest.approx(len(rows) * (1 - confidence), abs=0.1)
    assert (
        f"about {len(rows) * (1 - confidence):.0f} of the good picks" in Path("r.html").read_text()
    )
    assert found["verdict"] == verdict
    assert ("--guide" in " ".join(found["attention"])) == (confidence < 0.5)


def test_wrong_elevations_are_named():
    columns = pick_columns(shoot(Ground(), stations=60))
    columns["receiver_z"][columns["receiver_x"] == 300] = 0
    columns["source_z"] += 47
    found = findings(write_columns(columns))
    assert [(row["x"], row["z"]) for row in found["elevation_errors"]] == [(300, 0)]
    assert found["source_datum_gap"] == pytest.approx(47, abs=0.2)
    assert (found["verdict"], found["mistimed_shots"]) == ("needs attention", [])


def test_offsets_alone_show_a_mistimed_shot():
    table = read_table(write_line(late_ms={4: 12}))
    rows = zip(
        *(table[name] for name in ("ffid", "channel", "source_x", "receiver_x", "time_ms")),
        strict=True,
    )
    lines = [
        f"{ffid},{channel},{float(x) - float(source)},{time},good"
        for ffid, channel, source, x, time in rows
    ]
    Path("p.csv").write_text("\n".join(["ffid,channel,offset,time_ms,status", *lines]))
    found = findings("p.csv")
    assert (found["mistimed_shots"], len(found["refractors"])) == ([4], 2)


def test_one_shot_has_refractors_but_is_not_judged():
    path = Path(write_line())
    path.write_text("\n".join(path.read_text().splitlines()[:42]))
    found = findings(path)
    assert found["refractors"]
    assert "too few shots" in found["attention"][0]


@needs_shared
def test_slow_ground_is_seldom_taken_for_a_geometry_error():
    fbpick("run", SHARED / "field/eubabrunn/survey.sgy", "-o", "p.csv")
    # The usual curve fits the receivers at one end badly. One of them is still named.
    assert len(findings("p.csv")["geometry_errors"]) <= 1


def test_a_misplaced_receiver():
    (error,) = findings(write_line(wrong_x={30: 97}))["geometry_errors"]
    assert (error["channel"], error["x"] + error["move_x"]) == (30, pytest.approx(145, abs=2))


@needs_shared
def test_the_mistimed_shots_of_fontaines_salees():
    fbpick("run", SHARED / "field/fontaines-salees/survey.sgy", "-o", "p.csv")
    found = findings("p.csv")
    assert found["mistimed_shots"] == [6, 8, 9, 25]
    assert all(58 < row["shift_ms"] < 72 for row in found["timing_errors"])


@needs_shared
def test_the_faults_of_land3d(tmp_path):
    # The survey is kept for later runs, and this test moves a shot.
    path = shutil.copy(simulated("land3d").folder / "survey.sgy", tmp_path)
    fbpick("run", path, "-o", "p.csv")
    found = findings("p.csv")
    assert found["mistimed_shots"] == found["geometry_errors"] == found["poor_shots"] == []
    # The generator draws each receiver's fault after 2 + 1200 + 3 + 1 + 1200 other numbers.
    random = np.random.default_rng(1)
    (
        random.uniform(size=2),
        random.normal(size=1200),
        random.uniform(size=4),
        random.lognormal(size=1200),
    )
    fault = random.random(1200)
    for name, (low, high) in {
        "dead": (0, 0.02),
        "noisy": (0.02, 0.04),
        "reversed": (0.04, 0.05),
    }.items():
        true = set(np.flatnonzero((fault >= low) & (fault < high)) + 1)
        named = {row["channel"] for row in found[f"{name}_receivers"]}
        assert len(true ^ named) <= 0.15 * len(true) * (name != "dead"), (
            name,
            true - named,
            named - true,
        )

    records = np.memmap(path, ">i4", offset=3600).reshape(7200, -1)
    records[2400:3600, 18:20] += [3000, -1500]
    records.flush()
    fbpick("run", path, "-o", "p.csv", "--overwrite")
    found = findings("p.csv")
    (error,) = found["geometry_errors"]
    assert (error["ffid"], found["mistimed_shots"]) == (3, [])
    assert (error["move_x"], error["move_y"]) == pytest.approx((-300, 150), abs=30)


@pytest.mark.parametrize("rows", ["1,1,5,good", "1,1,,none", "1,1,5,good\n1,2,6,doubtful"])
def test_a_table_with_next_to_nothing(rows):
    Path("p.csv").write_text(f"ffid,channel,time_ms,status\n{rows}\n")
    fbpick("report", "p.csv")
    assert "too few picks with offsets" in Path("report.html").read_text()


def test_group_medians():
    groups, values = np.random.default_rng(0).integers(0, 9, (2, 200))
    expected = [np.median(values[groups == group]) for group in range(9)]
    np.testing.assert_array_equal(group_medians(groups, values * 1.0, 10), [*expected, np.nan])


@pytest.mark.skipif(not BROWSER, reason="no Chromium or Chrome is installed")
def test_the_page_in_a_browser(line, tmp_path):
    name = "<img src=x onerror=alert(1)>&$_{.sgy"
    shutil.copy(line / "picked.sgy", name)
    fbpick("report", name)
    command = [
        *browser_command(tmp_path / "profile"),
        "--dump-dom",
        "--screenshot=page.png",
        "--window-size=1200,1000",
        (tmp_path / "report.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "Verdict: " in page
    assert "&lt;img src=x onerror" in page
    assert set(re.findall(r'<img [^>]*src="?(\w+)', page)) == {"data"}
    assert page.count("A gather with its picks") == 4
    is_blue = (
        np.abs(imread("page.png")[500:, 200:, :3] - (0, 0x72 / 255, 0xB2 / 255)).max(axis=2) < 0.05
    )
    assert is_blue.sum() > 500


@pytest.mark.parametrize(
    "options", [[], ["--reduced", "--gain", "trace"], ["--display", "density", "--time", 0, 300]]
)
def test_a_plot_from_a_table_equals_one_picked_on_the_spot(line, options):
    fbpick("plot", line / "line.sgy", "--ffid", 103, "-o", "a.png", *options)
    fbpick(
        "plot",
        line / "line.sgy",
        "--trace",
        130,
        "-o",
        "b.png",
        "--picks",
        line / "line.parquet",
        *options,
    )
    fbpick(
        "plot",
        line / "line.sgy",
        "--ffid",
        103,
        "-o",
        "c.png",
        "--reference",
        line / "line.csv",
        *options,
    )
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes() != Path("c.png").read_bytes()


def test_pages(line):
    fbpick("plot", line / "line.sgy", "--ffid", "102-104,106", "-o", "a.pdf")
    options = [
        "--margin",
        0.3,
        "--below-db",
        40,
        "--survey",
        line / "line.sgy",
        "--pictures",
        "b.pdf",
    ]
    fbpick("sample", line / "line.csv", *options)
    pages = [
        len(re.findall(rb"/Type /Page\b", Path(name).read_bytes())) for name in ("a.pdf", "b.pdf")
    ]
    assert pages == [4, -(-len(read_table("sample.csv")["trace"]) // 6)]


def test_plot_refusals(line, survey):
    plot = ["plot", line / "line.sgy", "-o", "a.png"]
    assert "no FFID 9" in fbpick(*plot, "--ffid", 9, status=1).stderr
    assert ".pdf" in fbpick(*plot, "--ffid", "101-102", status=2).stderr
    fbpick("run", survey, "-o", "other.csv")
    assert "survey that was picked" in fbpick(*plot, "--picks", "other.csv", status=1).stderr
    assert not Path("a.png").exists()


@pytest.mark.parametrize("has_record", [True, False])
def test_pictures_of_another_survey_are_refused(line, survey, has_record):
    fbpick("run", survey, "-o", "other.csv")
    if not has_record:
        Path("other.csv.run.toml").unlink()
    given = ["other.csv", "--survey", line / "line.sgy"]
    for command in (
        ["report", *given],
        ["sample", *given, "--below-db", 200, "--pictures", "a.pdf"],
    ):
        assert "survey that was picked" in fbpick(*command, status=1).stderr


def test_a_folder_is_plotted_and_compared_with_picks_of_its_merged_file(survey):
    data = survey.read_bytes()
    Path("line").mkdir()
    for shot in range(3):
        Path(f"line/{shot}.sgy").write_bytes(data[:3600] + data[3600:][shot * 46080 :][:46080])
    fbpick("run", survey, "-o", "merged.csv")
    fbpick("run", "line", "-o", "folder.csv")
    fbpick("plot", "line", "--trace", 70, "--reference", "merged.csv", "-o", "a.png")
    fbpick("plot", "line", "--ffid", 103, "--reference", "folder.csv", "-o", "b.png")
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
    assert "joined by ffid and channel" in fbpick("compare", "merged.csv", "folder.csv").stdout


def test_times_outside_the_record_get_a_warning(line):
    plot = ["plot", line / "line.sgy", "-o", "a.png", "--overwrite", "--time"]
    assert "blank" in fbpick(*plot, 9000, 9500).stderr
    assert "blank" not in fbpick(*plot, 0, 9500).stderr
