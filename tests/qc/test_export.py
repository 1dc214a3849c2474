import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import SHARED, fbpick, needs_shared

HEAD = "ffid,channel,sx,sy,sz,gx,gy,gz,time_ms,uncertainty_ms,status\n"
ROWS = """1042,16,0,0,99,0,0,101.5,0.4,1,good
1042,17,0,0,99,5,0,101.2,12.5,1,good
1042,18,0,0,99,10,0,100.9,21.2,2,doubtful
1042,19,0,0,99,15,0,100,30,1,interpolated
1042,20,0,0,99,20,0,100,,,none
"""


def exported(name, *options, rows=ROWS):
    Path("p.csv").write_text(HEAD + rows)
    fbpick("export", "p.csv", "-o", name, "--overwrite", *options)
    return Path(name).read_text()


def test_pygimli():
    points, picks = (
        "3 # points\n#x z\n0 99\n5 101.2\n10 100.9\n",
        "1 2 0.0125 0.001\n1 3 0.0212 0.002\n",
    )
    assert exported("a.sgt") == f"{points}2 # picks\n#s g t err\n{picks}"


def test_seismicpro_and_the_status_filter():
    assert exported("a.txt") == "1042 16 0.4\n1042 17 12.5\n1042 18 21.2\n"
    assert exported("a.txt", "--status", "Interpolated,doubtful") == "1042 18 21.2\n1042 19 30.0\n"


def test_seisimager():
    assert exported("a.vs", rows=ROWS.partition("\n")[2]) == (
        "1996 0 3.000000\n0 1 5.000000\n0.000000 2 0.000000\n5.000000 12.500000 1\n"
        "10.000000 21.200000 1\n0 0\n0\n0 0\n"
    )


def test_feet_become_metres():
    assert "\n3.048 30.754\n" in exported("a.sgt", "--set", "input.length_unit=ft")


def test_a_slanting_line_is_measured_along_itself_and_a_patch_is_3d():
    rows = "1,1,100,200,,103,204,,5,1,good\n1,2,100,200,,106,208,,9,1,good\n"
    assert "#x z\n0 0\n5 0\n10 0\n" in exported("a.sgt", rows=rows)
    assert "#x y z\n100 200 0\n" in exported("a.sgt", rows=rows.replace("106,208", "110,200"))
    assert "along a line" in fbpick("export", "p.csv", "-o", "a.vs", status=1).stderr
    assert not Path("a.vs").exists()


def test_no_positions():
    Path("p.csv").write_text("trace,time_ms\n0,1\n")
    assert "input.geometry_csv" in fbpick("export", "p.csv", "-o", "a.sgt", status=1).stderr


@needs_shared
def test_pygimli_inverts_the_exported_picks():
    traveltime = pytest.importorskip("pygimli.physics.traveltime")
    fbpick("run", SHARED / "field/fontaines-salees/survey.sgy", "-o", "p.csv")
    fbpick("export", "p.csv", "-o", "line.sgt", "--status", "good", "--skip-ffid", "6,8,9,25")
    manager = traveltime.TravelTimeManager(traveltime.load("line.sgt"))
    manager.invert(secNodes=2, paraMaxCellSize=5, vTop=200, vBottom=4000, maxIter=5, verbose=False)
    assert manager.data.size() > 1400
    assert np.std(manager.data["t"] - manager.inv.response) < 0.0015


def test_the_records_unit_stands_under_a_config_and_a_missing_record_is_mentioned():
    Path("p.csv").write_text(HEAD + ROWS)
    assert "taken as metres" in fbpick("export", "p.csv", "-o", "a.sgt").stderr
    Path("p.csv.run.toml").write_text('[input]\nlength_unit = "ft"\n')
    assert "\n3.048 30.754\n" in exported("a.sgt", "--config", "picking")


def test_the_components_of_a_station_count_once():
    assert exported("a.sgt", rows=ROWS + ROWS.replace("1042,1", "1042,3")) == exported("b.sgt")


def test_a_shot_to_skip_must_exist():
    assert (
        exported("a.txt", "--skip-ffid", "1040-1042", rows=ROWS + "7,1,0,0,0,5,0,0,3,1,good\n")
        == "7 1 3.0\n"
    )
    assert (
        "no FFID 600"
        in fbpick("export", "p.csv", "-o", "b.txt", "--skip-ffid", 600, status=1).stderr
    )


def test_a_bent_line_is_remarked_on_and_can_be_measured_along_itself():
    def place(distance):
        past = max(distance - 24, 0)
        return f"{1000 + distance - past + past * np.cos(0.35):.3f},{1000 + past * np.sin(0.35):.3f},50"

    rows = [
        f"{ffid},{channel},{place(source)},{place(2 * channel)},{abs(2 * channel - source)},1,good\n"
        for ffid, source in enumerate((-3, 11, 49))
        for channel in range(24)
    ]
    Path("p.csv").write_text(HEAD + "".join(rows))
    offer = "add --along-line, which changes no offset by more than 1.6%"
    assert offer in fbpick("export", "p.csv", "-o", "a.sgt").stderr
    assert offer in fbpick("export", "p.csv", "-o", "a.vs", status=1).stderr
    lines = exported("a.sgt", "--along-line", rows="".join(rows)).splitlines()
    assert lines[1] == "#x z"
    distances = np.loadtxt(lines[2:29])[:, 0] - 3
    np.testing.assert_allclose(distances, sorted([-3, 11, 49, *range(0, 48, 2)]), atol=0.005)
    compared = fbpick("compare", "p.csv", "a.sgt", "--tolerance-ms", 0, "--json")
    assert json.loads(compared.stdout)["good"]["hit_rates"]["0"]["value"] == 1
    assert json.loads(compared.stdout)["good"]["references"] == 72
    assert exported("a.vs", "--along-line", rows="".join(rows)).startswith(
        "1996 0 3.000000\n0 3 2.0"
    )
