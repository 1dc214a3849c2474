import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from fbpick import read_gathers
from fbpick.review import picking_page
from tests.browser import BROWSER, Browser, wait_for
from tests.support import fbpick, read_table

WARNS = "!dispatchEvent(new Event('beforeunload', {cancelable: true}))"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not BROWSER:
        pytest.skip("no Chromium or Chrome is installed")
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


def point(browser, row, time_ms):
    """Where the page draws a time of a trace."""
    return browser.value(
        f"[MARGIN.left + xOf({row}), canvas.getBoundingClientRect().top + MARGIN.top"
        f" + yOf({time_ms} - shiftMs({row}))]"
    )


def saved(browser, name):
    browser.press("s")
    wait_for(lambda: Path(name).exists() and Path(name).stat().st_size)
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def load(browser, name):
    browser.choose_file(name)
    wait_for(lambda: name in browser.value("element('message').textContent"))
    return browser.value("element('message').textContent")


def titles(path):
    return json.loads(re.search(r'id="page">(.*?)</script>', Path(path).read_text())[1])["titles"]


def test_a_click_on_a_zoomed_gather_reaches_a_guided_run(line, browser):
    name = '=<img src=x onerror=alert(1)>,"$data<!--<script>.sgy'
    shutil.copy(line / "line.sgy", name)
    fbpick("plot", name, "--ffid", "102-103", "-o", "shots.html")
    gather = list(read_gathers(name))[2]
    trace, row = int(gather.trace[40]), 40
    wanted_ms = read_table(line / "line.csv")["time_ms"][trace] + 1.3
    browser.open("shots.html")
    assert browser.value("element('gather').options[1].text") == f"2/2: {name}, FFID 103"
    assert not browser.value("document.images.length") and not browser.value(WARNS)
    browser.press("ArrowRight")
    for _ in range(2):
        browser.mouse("mouseWheel", point(browser, row, wanted_ms), deltaX=0, deltaY=-300)
    wait_for(lambda: browser.value("view.right - view.left") < 16)
    x, y = before = point(browser, row, wanted_ms)
    browser.drag(before, (x - 40, y + 25), button="right")
    assert point(browser, row, wanted_ms) == pytest.approx((x - 40, y + 25), abs=0.1)
    browser.drag(point(browser, row, wanted_ms))
    browser.press("r")
    browser.drag(point(browser, row + 1, wanted_ms))
    assert browser.value(WARNS)
    picked, rejected = saved(browser, "shots.manual.csv")
    assert not browser.value(WARNS)
    assert list(picked) == ["file", "trace", "ffid", "channel", "time_ms", "status"]
    assert list(rejected.values()) == [f"./{name}", str(trace + 1), "103", "42", "", "rejected"]
    found = json.loads(fbpick("compare", line / "line.csv", "shots.manual.csv", "--json").stdout)
    assert (found["references"], found["unmatched"]) == (1, 0)
    fbpick("plot", name, "--picks", "shots.manual.csv", "--ffid", 103, "-o", "again.html")
    fbpick("apply", "shots.manual.csv", name, "-o", "applied.sgy")
    fbpick("run", name, "--guide", "shots.manual.csv", "-o", "guided.csv")
    guided = read_table("guided.csv")
    assert guided["time_ms"][trace] == pytest.approx(wanted_ms, abs=gather.dt_ms / 2)
    assert "manual" in guided["flags"][trace]
    assert np.isnan(guided["time_ms"][trace + 1])


def test_a_drag_snaps_to_the_surveys_own_peaks_and_loads_again(line, browser):
    plot = ["plot", line / "line.sgy", "--picks", line / "line.csv"]
    fbpick(*plot, "--reduced", "--time", 5, 120, "-o", "a.html")
    gather, times_ms = (
        next(read_gathers(line / "line.sgy")),
        read_table(line / "line.csv")["time_ms"],
    )
    browser.open("a.html")
    browser.press("n")
    browser.drag(point(browser, 20, times_ms[20] + 8), point(browser, 25, times_ms[25] + 8))
    browser.drag(point(browser, 30, times_ms[30]))
    browser.press("z")
    rows = saved(browser, "a.manual.csv")
    assert [int(row["trace"]) for row in rows] == [*range(20, 26)]
    for row in rows:
        at = round((float(row["time_ms"]) - gather.delay_ms[0]) / gather.dt_ms)
        assert gather.traces[int(row["trace"]), at - 1 : at + 2].argmax() == 1

    text = Path("a.manual.csv").read_text()
    fbpick(*plot, "--ffid", "101,102", "-o", "b.html")
    browser.open("b.html")
    for index, (old, new, cause) in enumerate(
        [
            ("line.sgy", "other.sgy", "not this survey"),
            (",25,101,", ",25,7,", "another FFID"),
            ("good", "fine", "needs the status"),
            ("time_ms", "t", "its columns"),
        ]
    ):
        Path(f"bad{index}.csv").write_text(text.replace(old, new))
        assert cause in load(browser, f"bad{index}.csv")
        assert browser.value("edits.size") == 0
    elsewhere = "line.sgy,300,105,57,,rejected\n"
    Path("sheet.csv").write_text((text + elsewhere).replace(",", ";"), "utf-16", newline="\r\n")
    load(browser, "sheet.csv")
    saved(browser, "b.manual.csv")
    assert Path("b.manual.csv").read_text() == text + elsewhere


def test_a_sample_hides_the_picks_and_gives_an_error_rate(line, browser):
    options = ["--survey", line / "line.sgy", "--below-db", 200, "--margin", 0.4]
    fbpick("sample", line / "line.csv", *options, "--pictures", "sample.html")
    sample = read_table("sample.csv")
    browser.open("sample.html")
    assert browser.value("view.gather.time_ms") is None
    browser.drag((500, 400))
    (row,) = saved(browser, "sample.manual.csv")
    assert int(row["trace"]) == sample["trace"][0]
    found = json.loads(fbpick("compare", line / "line.csv", "sample.manual.csv", "--json").stdout)
    assert found["sample"]["below_db"] == 200


def test_the_worst_gathers_come_first(line):
    rows = (line / "line.csv").read_text().splitlines(keepends=True)
    for first, count in ((4 * 61, 50), (61, 30)):
        for index in range(first + 1, first + 1 + count):
            rows[index] = rows[index].replace("good", "doubtful")
    plot = ["plot", line / "line.sgy", "--worst"]
    unsure = [re.sub(r",[\d.]+$", ",0.1", row) if "doubtful" in row else row for row in rows]
    Path("p.csv").write_text("".join(unsure))
    fbpick(*plot, 2, "--picks", "p.csv", "-o", "c.html")
    assert re.findall(r"FFID (\d+): mean confidence", " ".join(titles("c.html"))) == ["105", "102"]
    Path("p.csv").write_text("".join(row.rpartition(",")[0] + "\n" for row in rows))
    fbpick(*plot, 99, "--picks", "p.csv", "-o", "a.html")
    assert len(titles("a.html")) == 6
    assert re.findall(r"FFID (\d+): \d+% good", " ".join(titles("a.html")))[:2] == ["105", "102"]
    assert "1 gather" in fbpick(*plot, 1, "--picks", "p.csv", "-o", "a.png").stderr
    assert ".pdf or .html" in fbpick(*plot, 2, "--picks", "p.csv", "-o", "b.png", status=2).stderr
    assert "needs --picks" in fbpick(*plot, 2, "-o", "b.html", status=2).stderr


def test_a_page_past_the_limit_is_refused(line, monkeypatch):
    monkeypatch.setattr(picking_page, "MOST_SAMPLES", 10_000)
    plot = ["plot", line / "line.sgy", "--ffid", "101-102", "-o", "a.html"]
    assert "at most 10,000 samples" in fbpick(*plot, status=2).stderr
    assert not Path("a.html").exists()
    fbpick(*plot, "--time", 20, 60)


@pytest.mark.parametrize("channels", [(1, 2, 3), (0, 0, 0)])
def test_compare_leaves_out_a_rejected_row_even_with_a_time(channels):
    picks = [f"{trace},7,{channel},10,good" for trace, channel in enumerate(channels)]
    Path("p.csv").write_text("\n".join(["trace,ffid,channel,time_ms,status", *picks]))
    mine = [f"a.sgy,{picks[0]}", f"a.sgy,1,7,{channels[1]},50, Rejected"]
    Path("m.csv").write_text("\n".join(["file,trace,ffid,channel,time_ms,status", *mine]))
    found = json.loads(fbpick("compare", "p.csv", "m.csv", "--json").stdout)
    assert (found["references"], found["hit_rates"]["2"]["value"]) == (1, 1)
