import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fbpick as api
from fbpick.io.geometry import sps_records
from fbpick.io.geometry.sps import JOINING_WORDS, read_sps
from fbpick.survey.record import config_digest
from tests.support import (
    SAVED_FORMS,
    SHARED,
    fbpick,
    needs_shared,
    picked,
    small_survey,
    write_segy,
)

SETTING = "input.sps=['x.txt', 's.txt', 'r.txt']"


def point(kind, number, x, y, is_revised=True, depth="", uphole=""):
    if is_revised:
        start = f"{kind}{7:10.2f}{number:10.2f}  1G1    {depth:>4}    {uphole:>2}"
    else:
        start = f"{kind}{'LINE-7':16}{number:8}1G1    {depth:>4}    {uphole:>2}"
    return f"{start:46}{x:9.1f}{y:10.1f}{12.5:6.1f}121235959\n"


def relation(ffid, source, channels, receivers, is_revised=True, step=1):
    (first, last), (near, far) = channels, receivers
    if is_revised:
        shot = f"XTAPE01{ffid:8}11{7:10}{source:10.2f}1"
        return f"{shot}{first:5}{last:5}{step}{7:10.2f}{near:10.2f}{far:10.2f}1\n"
    shot = f"XTAPE01{ffid:4}11{'LINE-7':16}{source:8}1"
    return f"{shot}{first:4}{last:4}{step}{'LINE-7':16}{near:8}{far:8}1\n"


def texts(is_revised=True):
    """The small survey's geometry, with receivers numbered down the line in twos."""
    words = {byte: value / 10 for byte, value in small_survey()[1].items() if byte > 72}
    shots = [(n, words[73][32 * n], words[77][32 * n]) for n in range(3)]
    return {
        "s.txt": "H00 SPS\n" + "".join(point("S", *shot, is_revised, "1.5", "3") for shot in shots),
        "r.txt": "".join(
            point("R", 162 - 2 * n, words[81][n], words[85][n], is_revised) for n in range(32)
        ),
        "x.txt": "".join(relation(101 + n, n, (1, 32), (162, 100), is_revised) for n in range(3)),
    }


def write(files, form=str.encode):
    for name, text in files.items():
        Path(name).write_bytes(form(text))


def bare(more=None, **how):
    traces, words, _ = small_survey()
    return write_segy("bare.sgy", traces, {9: words[9], 13: words[13]} | (more or {}), **how)


def rows_of(sps, ffid, channel):
    words = dict.fromkeys(JOINING_WORDS, np.zeros(len(ffid), int))
    return sps.rows_of(words | {"ffid": ffid, "channel": channel})


def placed(path="bare.sgy", name="offset"):
    gathers = api.read_gathers(path, api.load_config(None, {"input.sps": list(texts())}))
    return np.concatenate([getattr(gather, name) for gather in gathers])


def said_of(path="bare.sgy", status=0):
    return fbpick("inspect", path, "--set", SETTING, status=status).output


TRUE_OFFSET = np.abs(small_survey()[1][81] - small_survey()[1][73]) / 10
ORIGINAL = "H00 SPS format version num.     SPS001,01.10.90;\n"


@pytest.mark.parametrize("is_revised", [True, False])
def test_it_gives_the_picks_of_geometry_in_the_headers(survey, is_revised):
    write(texts(is_revised))
    table, twin = picked(bare(), SETTING), picked(survey)
    for name in ("offset", "source_x", "receiver_y", "time_ms"):
        np.testing.assert_allclose(table[name], twin[name], atol=1e-3)
    assert [set(table[name]) for name in ("source_depth", "uphole_ms", "source_z")] == [
        {1.5},
        {3},
        {12.5},
    ]
    assert "SPS" not in fbpick("run", "bare.sgy", "--set", SETTING).stderr


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_one_file_may_hold_all_records_twice_however_it_was_saved(form):
    write({"all": 2 * "".join(texts().values())}, SAVED_FORMS[form])
    rows = rows_of(read_sps("all"), np.array([102, 102, 104]), np.array([1, 33, 1]))
    assert [rows[kind].tolist() for kind in "SRX"] == [[1, -1, -1], [31, -1, -1], [1, -1, -1]]


def test_components_may_interleave():
    relations = (relation(1, 0, (first, first + 6), (100, 104), step=3) for first in (1, 2, 3))
    write(texts() | {"x.txt": "".join(relations)})
    rows = rows_of(read_sps(*texts()), np.ones(10, int), np.arange(1, 11))
    assert rows["R"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, -1]


def test_relations_take_no_row_for_each_trace():
    relations = (relation(ffid, 0, (1, 99_999), (100, 100)) for ffid in range(1001))
    write(texts() | {"x.txt": "".join(relations)})
    tables = read_sps(*texts()).tables.values()
    assert sum(column.nbytes for table in tables for column in table.values()) < 100_000


def test_the_unit_of_the_grid_is_kept(survey):
    write(texts() | {"s.txt": "H20 Description of grid units   FEET\n" + texts()["s.txt"]})
    offset = picked(survey)["offset"]
    np.testing.assert_allclose(picked(survey, SETTING)["offset"], 0.3048 * offset, atol=1e-3)
    np.testing.assert_allclose(picked(bare(), SETTING)["offset"], offset, atol=1e-3)
    assert api.load_config("picked.csv.run.toml").input.length_unit == "ft"


@pytest.mark.parametrize(
    ("name", "factor", "unit", "scale"),
    [
        ("ftUS", "0.30480061", "ft", 1),
        ("ftUS", "", "ft", 1),
        ("", "0.3048", "ft", 1),
        ("Indian yards", "0.91439523", "m", 0.91439523),
        ("Metres", "0,3048", "ft", 1),
        ("m", "1.00000000", "m", 1),
    ],
)
def test_h201_is_the_factor_and_h20_only_the_name(name, factor, unit, scale):
    head = f"H20 {'Description of grid units':28}{name};\nH201{'Factor to metre':28}{factor}\n"
    write({file: head + text for file, text in texts().items()})
    said = said_of(bare(binary={3255: ("H", 2 if unit == "m" else 1)}))
    assert f"lengths in {unit}" in said
    assert ("Elevations and depths are taken" in said) == (name != "m")
    assert ("H201 is used" in said) == (name == "Metres")
    np.testing.assert_allclose(placed(), scale * TRUE_OFFSET, atol=1e-6)
    np.testing.assert_allclose(placed(name="receiver_z"), scale * 12.5)


def test_units_that_are_unknown_or_differ_are_named():
    files = texts()
    write(files | {"s.txt": "H20 Description of grid units   Links;\n" + files["s.txt"]})
    assert "unit LINKS is unknown" in said_of(bare())
    write(
        {
            name: f"H201{factor:40}\n" + files[name]
            for name, factor in (("s.txt", 1), ("r.txt", 0.3))
        }
    )
    assert "different units" in said_of(status=1)


@pytest.mark.parametrize("head", ["", ORIGINAL])
@pytest.mark.parametrize("name", ["DX2008-01G", "DX2008-SW03-01", "1234567890"])
def test_long_line_names_of_the_original_revision(name, head):
    files = {file: text.replace("H00 SPS\n", "") for file, text in texts(False).items()}
    for old in range(162, 99, -2):
        files = {file: text.replace(f"     {old}1", f"   10{old}1") for file, text in files.items()}
    files["x.txt"] = files["x.txt"].replace("     162", "   10162")
    write(
        {
            file: head + text.replace("LINE-7".ljust(16), name.ljust(16))
            for file, text in files.items()
        }
    )
    np.testing.assert_allclose(placed(bare()), TRUE_OFFSET, atol=1e-6)


def test_a_stale_revision_in_the_header():
    write({name: ORIGINAL + text for name, text in texts().items()})
    np.testing.assert_allclose(placed(bare()), TRUE_OFFSET, atol=1e-6)


@pytest.mark.parametrize("is_revised", [True, False])
def test_markers_are_skipped_and_dashes_are_undefined(is_revised):
    files = texts(is_revised)
    marker = point("R", 1, 900, 5000, is_revised).replace("G1", "PM").replace(" 1", "SA", 1)
    files["r.txt"] = marker + files["r.txt"].replace("  12.5", "------", 1)
    files["s.txt"] = files["s.txt"].replace(" 1.5", "----", 1)
    write(files)
    np.testing.assert_allclose(placed(bare()), TRUE_OFFSET, atol=1e-6)
    assert np.flatnonzero(np.isnan(placed(name="receiver_z"))).tolist() == [0, 32, 64]
    assert np.isnan(placed(name="source_depth")).sum() == 32


@pytest.mark.parametrize(
    "record",
    [
        point("R", 152, 0, 0).replace("G1", "KL"),
        point("R", 152, 0, 0).replace("G1", "KL")[:46] + "\n",
        point("R", 152, 0, 0),
        point("R", 152, 0, 0).replace("      0.0", "     ----"),
    ],
    ids=["killed", "killed and bare", "zero", "dashes"],
)
def test_a_station_without_a_position_is_named(record):
    lines = texts()["r.txt"].splitlines(True)
    write(texts() | {"r.txt": "".join([*lines[:5], record, *lines[6:]])})
    assert np.flatnonzero(np.isnan(placed(bare()))).tolist() == [5, 37, 69]
    assert "3 traces have no SPS receiver (R) record" in said_of()


@pytest.mark.parametrize("last", [94, 96])
def test_a_channel_step_of_three_is_three_components(last):
    traces = np.repeat(small_survey()[0][:32], 3, axis=0) * np.resize([1, 0.4, -0.3], (96, 1))
    traces += np.random.default_rng(0).normal(0, 0.002, traces.shape)
    path = write_segy("3c.sgy", traces, {9: 101, 13: np.arange(96) + 1, 29: 1})
    write(texts() | {"x.txt": relation(101, 0, (1, last), (162, 100), step=3)})
    table = picked(path, SETTING)
    np.testing.assert_allclose(table["offset"], np.repeat(TRUE_OFFSET[:32], 3), atol=1e-3)
    np.testing.assert_array_equal(table["time_ms"], np.repeat(table["time_ms"][::3], 3))


def test_relations_without_an_ffid_join_on_the_source_point():
    unnumbered = "".join("X" + 16 * " " + line[17:] for line in texts()["x.txt"].splitlines(True))
    write(texts() | {"x.txt": unnumbered})
    np.testing.assert_allclose(placed(bare({17: np.repeat([0, 1, 2], 32)})), TRUE_OFFSET, atol=1e-6)
    assert "Fill in the FFIDs" in said_of(bare({17: 77}), status=1)
    write({"x.txt": unnumbered + unnumbered.replace("         7", "         8")})
    assert "on several lines" in said_of(bare({17: 1}), status=1)


def test_segy_needs_relations():
    write(texts())
    options = ["--set", "input.sps=['s.txt', 'r.txt']"]
    assert "no relation (X) record" in fbpick("run", bare(), *options, status=1).stderr


def test_what_does_not_match_is_reported():
    files = texts()
    files["x.txt"] = files["x.txt"].replace("     103", "     104")
    files["r.txt"] = files["r.txt"].replace("162.00", "170.00")
    write(files)
    said = fbpick("run", bare(), "--set", SETTING).stderr
    assert "32 traces have no SPS relation (X) record" in said
    assert "2 traces have no SPS receiver (R) record" in said
    for place in ("x.txt: line 3", "s.txt: line 4", "r.txt: line 1"):
        assert f"match no trace, such as {place}" in said


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("r.txt", "160.00", "16O.00", "r.txt: line 2 has '16O.00' in columns 12-21"),
        ("r.txt", "160.00", "162.00", "r.txt: line 1 and r.txt: line 2 give one point"),
        ("r.txt", ".5121235959", "", "r.txt: line 1 ends within columns 66-71"),
        ("s.txt", "\nS", "\nQ", "s.txt: line 2 does not begin"),
        ("s.txt", "\nS", "\nR", "no source (S) record"),
        ("s.txt", "\nS", "\nH", "s.txt: it has no S, R or X record"),
        ("s.txt", "H00", "H" * 2000, "line 1 is past the limit"),
        ("x.txt", "     102", "     101", "x.txt: line 1 and x.txt: line 2 give different"),
        ("x.txt", "   321", "   322", "x.txt: line 1 has channels"),
        ("x.txt", "01     10", "01     20", "none of its relations matches"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_explained(name, old, new, cause):
    write(texts() | {name: texts()[name].replace(old, new)})
    assert cause in fbpick("run", bare(), "--set", SETTING, status=1).stderr


def test_files_past_the_limit_are_refused_unread():
    with Path("huge").open("wb") as file:
        file.truncate(sps_records.MOST_BYTES + 1)
    with pytest.raises(api.FbpickError, match="limit of 400 MB"):
        read_sps("huge")


def test_paths_follow_the_config_and_contents_count_in_its_digest():
    Path("job").mkdir()
    files = texts() | {"t.csv": "x,z\n-1e7,0\n1e7,5\n", "g.csv": "ffid,channel,offset\n101,1,5\n"}
    write({f"job/{name}": text for name, text in files.items()})
    Path("job/c.toml").write_text(
        f"{SETTING}\ninput.topography_csv='t.csv'\ninput.geometry_csv='g.csv'"
    )
    fbpick("run", bare(), "-o", "p.csv", "--config", "job/c.toml")
    stored = tomllib.loads(Path("p.csv.run.toml").read_text())["input"]
    paths = {*stored["sps"], stored["topography_csv"], stored["geometry_csv"]}
    assert paths == {str(Path("job", name).absolute()) for name in files}
    digests = set()
    for name, text in files.items():
        Path("job", name).write_text(text + "\n")
        digests.add(config_digest(api.load_config("job/c.toml")))
    assert len(digests) == len(files)


@needs_shared
def test_a_delivered_set():
    sps = read_sps(*(SHARED / "formats/sps").glob("*.txt"))
    traces = {"ffid": np.repeat(np.arange(7, 147), 48), "channel": np.tile(np.arange(1, 49), 140)}
    columns = np.array(list(sps.columns(rows_of(sps, **traces), "m").values()))
    assert columns[:, 0].tolist() == [338931.7, 5540693.4, 78.7, 338889.4, 5540665.8, 79.2, 16, 18]
    assert np.isfinite(columns).all()


@settings(max_examples=200)
@given(st.booleans(), st.data())
def test_mutated_side_files_are_read_or_refused(is_revised, data):
    files = texts(is_revised) | {
        "t.csv": "x,z\n-1e7,0\n0,3\n1e7,5\n",
        "g.csv": "file,ffid,channel,sx,gx\nbare.sgy,101,1,0,5\nbare.sgy,101,2,0,7\n",
    }
    files["s.txt"] = "H20 GRID UNITS FT\nH201 0.3048\n" + files["s.txt"]
    write(files)
    path = Path(data.draw(st.sampled_from(list(files))))
    content = bytearray(path.read_bytes())
    new = st.binary(max_size=4) | st.sampled_from(
        [b"-", b"nan", b"inf", b"9e99", b"\n", b"0", b" ", b"3", b"KL", b"----"]
    )
    for at, part in data.draw(
        st.lists(st.tuples(st.integers(0, min(len(content), 250)), new), max_size=4)
    ):
        content[at : at + max(len(part), 1)] = part
    path.write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    keys = {"sps": list(texts()), "topography_csv": "t.csv", "geometry_csv": "g.csv"}
    with suppress(api.FbpickError):
        gathers = list(api.read_gathers(bare(), api.load_config(None, {"input": keys})))
        assert sum(map(len, gathers)) == 96
        assert not any(np.isinf(gather.offset).any() for gather in gathers)
