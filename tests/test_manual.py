"""The manual's links lead somewhere, and its walk-throughs give what they promise."""

import csv
import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import segyio

from tests.support import ROOT, fbpick, read_table

PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def code(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return "".join(re.findall(rf"(?s)```{language}\n(.*?)```", text))


def follow(page):
    """Run a page's shell commands, and return all that they print."""
    printed = ""
    for line in code(page, "sh").replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            os.chdir(*arguments)
        else:
            assert program == "fbpick"
            printed += fbpick(*arguments).output
    assert "Warning" not in printed
    return printed


def test_links_and_anchors_exist():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_vibroseis_records_become_the_true_statics_in_the_headers():
    printed = follow("walkthrough-vibroseis.md")
    assert "the central peak of a zero-phase wavelet" in printed
    assert "Verdict: sound" in printed
    assert np.mean(read_table("raw.picks.csv")["status"] == "good") > 0.95
    in_field = read_table("day1.picks.csv")
    converted = read_table("raw.picks.csv")
    np.testing.assert_array_equal(in_field["offset"], converted["offset"])
    # The SEG-Y copy's IBM floats are rounded.
    assert np.mean(np.abs(in_field["time_ms"] - converted["time_ms"]) < 0.1) > 0.95
    with Path("true-statics.csv").open() as file:
        true_ms = np.array([float(row["static_ms"]) for row in csv.DictReader(file)])
    with segyio.open("statics.sgy", ignore_geometry=True) as file:
        ffid, channel, source_ms, receiver_ms = (file.attributes(at)[:] for at in (9, 13, 99, 101))
    for error_ms in (source_ms - true_ms[:24][ffid - 101], receiver_ms - true_ms[24:][channel - 1]):
        assert np.sqrt(np.mean(error_ms**2)) < 0.5


def test_hammer_records_become_the_true_velocities():
    assert "Verdict: needs attention" in follow("walkthrough-hammer.md")
    error_ms = read_table("line.csv")["time_ms"] - read_table("true-picks.csv")["time_ms"]
    assert np.mean(np.abs(error_ms) <= 2) > 0.99
    report = json.loads(fbpick("report", "line.csv", "--json").stdout)
    assert [(shot["ffid"], round(shot["shift_ms"])) for shot in report["timing_errors"]] == [(5, 6)]
    assert report["geometry_errors"] == []
    slowest, *_, fastest = (layer["velocity"] for layer in report["refractors"])
    assert (slowest, fastest) == pytest.approx((500, 2000), rel=0.1)

    pytest.importorskip("matplotlib").use("agg")
    pytest.importorskip("pygimli", reason="all but the inversion passed; it needs pyGIMLi")
    names = {}
    exec(code("walkthrough-hammer.md", "python"), names)
    velocity = np.array(names["velocity"])
    x, z, _ = np.array(names["manager"].paraDomain.cellCenters()).T
    into_rock_m, is_covered = -z - (4 + 0.04 * x), (x > 15) & (x < 75)
    for cells, true_m_s, share in (
        (z > -2, 500, 0.1),
        (np.abs(into_rock_m) < 0.7, 1000, 0.2),
        ((into_rock_m > 4) & (into_rock_m < 10), 2000, 0.1),
    ):
        assert np.median(velocity[cells & is_covered]) == pytest.approx(true_m_s, rel=share)
    assert Path("section.png").exists()


def test_raw_files_replace_nothing_unasked():
    Path("shots").mkdir()
    Path("shots/7.sg2").write_text("mine")
    Path(".fbpick-demo").touch()
    assert "--overwrite" in fbpick("demo", "--raw", "hammer", "-o", ".", status=1).stderr
    assert [path.read_text() for path in Path("shots").iterdir()] == ["mine"]
    fbpick("demo", "--raw", "hammer", "-o", ".", "--overwrite")
    assert len(list(Path("shots").iterdir())) == 13
