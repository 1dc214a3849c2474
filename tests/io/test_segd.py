"""SEG-D records read as their SEG-Y twins do, and what cannot be read is named."""

import csv
import gzip
import json
import struct
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fbpick as api
from fbpick.io.gathers.bundles import Bundle
from fbpick.io.source import open_source
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.survey.output.outputs import CsvOutput
from fbpick.survey.survey import open_survey
from fbpick.traces.batch import decoded_rows
from tests.io.segd_files import CODES, Set, binary, block, held_exactly, position_blocks, record
from tests.io.test_sps import SETTING, texts, write
from tests.support import SHARED, fbpick, needs_shared, picked, read_table, small_survey, write_segy

TRACES, WORDS, _ = small_survey()
SHOT = TRACES[:32]
POINTS = 162 - 2 * np.arange(32)
NO_X = "input.sps=['s.txt', 'r.txt']"
TIME_BREAK = Set(np.ones((2, 40)), kind=2, subscan=1)
LABEL = b"   1SD2.1RECORD".ljust(128)


def records(traces=TRACES, ffid=101, **how):
    """The small survey's shots, each with auxiliary channels and two seismic sets."""
    return [
        record(
            ffid + shot,
            [TIME_BREAK, Set(own[:20], points=POINTS), Set(own[20:], points=POINTS[20:])],
            **{"source": (7, shot)} | how,
        )
        for shot, own in enumerate(np.split(traces, 3))
    ]


def saved(*parts, name="line.segd"):
    Path(name).write_bytes(b"".join(parts))
    return name


def day(parts=None):
    Path("day").mkdir(exist_ok=True)
    for number, part in enumerate(parts or records(), 101):
        saved(part, name=f"day/{number:08}.segd")
    return "day"


def read(path, name="traces", **keys):
    gathers = api.read_gathers(path, api.load_config(None, {"input": keys}))
    return np.concatenate([getattr(gather, name) for gather in gathers])


def inspected(path, *options):
    return json.loads(fbpick("inspect", path, "--json", *options).stdout)


def warned(path):
    return " ".join(inspected(path)["warnings"])


def refused(path, *options):
    return fbpick("run", path, "-o", "out.csv", "--overwrite", *options, status=1).stderr


def same(table, twin):
    for name in table.keys() - {"trace", "file"}:
        np.testing.assert_array_equal(table[name], twin[name], name)


def twin_of(traces=TRACES):
    return picked(write_segy("twin.sgy", traces, {9: WORDS[9], 13: WORDS[13], 29: 1}), SETTING)


def sercel(samples=300, **fields):
    """The arguments for a record with Sercel's extended header."""
    usual = {5: binary(2000, 4), 33: binary(samples, 4)}
    extended = block(usual | {int(byte[1:]): value for byte, value in fields.items()}, 1024)
    return {"revision": 1.0, "first": {17: 0x13}, "extended": extended}


@pytest.fixture(autouse=True)
def sps_files():
    write(texts())


@pytest.mark.parametrize("code", CODES)
def test_every_format_and_revision_gives_the_picks_of_segy(code):
    traces = held_exactly(TRACES, code)
    twin = twin_of(traces)
    for revision in (0, 1.0, 2.1, 3.0):
        path = saved(*records(traces, revision=revision, code=code))
        np.testing.assert_array_equal(read(path), traces)
        same(picked(path, SETTING), twin)


@pytest.mark.parametrize(
    ("code", "stored", "values"),
    [
        (8015, "1f20 4000 bfff 0001 ffff", [1, -16384, 2**-13, 0]),
        (8022, "18 97 7f 00", [2, -2, 15360, 0]),
        (8024, "1800 97ff 0001 ffff", [2, -2, 2**-12, 0]),
        (8042, "30 b0 01 7f", [8, -8, 1 / 32, 3968]),
        (8044, "3000 b000 0001 0000", [8, -8, 2**-13, 0]),
    ],
)
def test_words_worked_out_by_hand(code, stored, values):
    data = bytes.fromhex(stored)
    blank = record(1, [Set(np.zeros((1, 4)))], code=code)
    assert read(saved(blank[: -len(data)], data))[0].tolist() == values


@needs_shared
def test_real_files():
    folder = SHARED / "formats/segd"
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        path = folder / row["file"]
        found = inspected(path)
        for name in (
            "revision",
            "format_code",
            "records",
            "auxiliary_traces",
            "samples",
            "delay_ms",
        ):
            assert found[name] == float(row[name])
        assert (found["traces"], 1e3 * found["dt_ms"]) == (
            int(row["seismic_traces"]),
            int(row["dt_us"]),
        )
        (batch,) = open_source(path, api.Config().input).batches()
        assert set(batch.headers["ffid"]) == {int(row["file_number"])}
        total = np.abs(decoded_rows(batch, 0, len(batch)), dtype=float).sum()
        assert total == pytest.approx(float(row["sum_abs"]), rel=1e-9)
        if "continuous" in row["note"]:
            assert "continuous" in refused(path)
        else:
            assert len(picked(path)["trace"]) == found["traces"]


def padded(data, size=4096):
    return data + b"p" * (-len(data) % size)


FORMS = {
    "label": lambda: [LABEL, *records()],
    "fixed blocks": lambda: [
        padded(b"   1SD2.1FIXREC          4096".ljust(128)),
        *map(padded, records()),
    ],
    "zeros between": lambda: [part + bytes(1001) for part in records()],
    "escaped counts, skews and trailers": lambda: records(blocks=(3, 130, 2), extended=bytes(3200)),
    "the same in revision 3": lambda: records(revision=3, blocks=(3, 130, 2), extended=bytes(3200)),
    "unknown trailer": lambda: [
        part + b"t" * 64 for part in records(revision=3, blocks=(0, 0, -1))
    ],
    "contents first": lambda: [LABEL, b"SEGD TOC FILE".ljust(900, b"7"), *records(revision=3)],
    "contents last": lambda: [LABEL, *records(revision=3), b"SEGD TOC FILE".ljust(900, b"7")],
    "formats differ": lambda: [records(code=code)[n] for n, code in enumerate((8058, 8080, 9058))],
    "gzip": lambda: [gzip.compress(b"".join(records()), 1)],
}


@pytest.mark.parametrize("form", FORMS)
def test_records_in_one_file(form):
    path = saved(*FORMS[form](), name="no_suffix")
    np.testing.assert_array_equal(read(path), TRACES)
    np.testing.assert_array_equal(read(path, "channel"), WORDS[13])
    assert not warned(path)


def test_large_and_repeated_file_numbers():
    path = saved(*records(ffid=123_456)[:2], records(ffid=123_455)[2])
    assert [(set(g.ffid), len(g)) for g in api.read_gathers(path)] == [
        ({ffid}, 32) for ffid in (123_456, 123_457, 123_457)
    ]


@pytest.mark.parametrize("code", [8015, 8038])
@pytest.mark.parametrize("count", [1, 5])
def test_revision_0_may_keep_a_sample_at_both_ends(count, code):
    traces = held_exactly(SHOT[:count], code)
    shot = record(1, [Set(traces, has_end_sample=True)], revision=0, code=code)
    np.testing.assert_array_equal(read(saved(shot, shot)), np.tile(traces, (2, 1)))


@pytest.mark.parametrize("revision", [2.1, 3])
def test_over_a_hundred_channel_sets(revision):
    traces = np.tile(SHOT[:, :20], (4, 1))
    path = saved(record(1, [Set(trace[None]) for trace in traces], revision=revision))
    np.testing.assert_array_equal(read(path), traces)


def test_sets_may_differ_in_length_and_traces_in_extensions():
    uneven = Set(SHOT[:20], extensions=lambda row: bytes(32 * (row % 7 == 3)))
    path = saved(record(1, [uneven, Set(SHOT[20:, :200])]))
    expected = SHOT.copy()
    expected[20:, 200:] = 0
    np.testing.assert_array_equal(read(path), expected)
    assert "padded with zeros" in warned(path)


def test_the_time_of_the_first_sample():
    late = Set(SHOT, start_ms=20, headers={7: binary(20 * 256, 3), 11: 64})
    assert set(read(saved(record(1, [late])), "delay_ms")) == {20.5}
    fired = block({1: binary(10**15 + 3000, 8), 32: 0x20})
    early = record(1, [Set(SHOT, start_ms=-100)], revision=3, more=fired)
    assert set(read(saved(early), "delay_ms")) == {-103}


def test_components_share_a_pick_and_are_descaled():
    noise = np.random.default_rng(0).normal(0, 0.002, (2, 32, 300))

    def components(gain, power):
        horizontals = [Set(gain * noise[n], sensors=3 + n, power=power) for n in range(2)]
        return saved(record(1, [Set(SHOT, sensors=2), *horizontals]))

    twin = picked(components(1, bytes(2)))["time_ms"]
    np.testing.assert_array_equal(twin, np.tile(twin[:32], 3))
    path = components(64, b"\x00\x98")  # 2 to the power of -6
    assert read(path, "kind")[::32].tolist() == [12, 14, 13]
    table = picked(path, config="picked.csv.run.toml")
    np.testing.assert_allclose(table["time_ms"], twin, atol=0.02)


def test_zeroed_traces_and_test_records_get_no_pick():
    zeroed = record(1, [Set(SHOT[:30]), Set(SHOT[30:], headers={12: 2})])
    path = saved(zeroed, record(2, [Set(SHOT)], first={26: 0x20}))
    assert picked(path)["flags"][30:].tolist() == ["dead"] * 2 + ["excluded"] * 32
    assert "test records, such as 2" in warned(path)


def test_stations_in_the_headers_need_no_relations():
    same(picked(day(), NO_X), twin_of())
    assert "Warning" not in fbpick("run", "day", "--set", NO_X).stderr
    assert "name no receiver stations" in refused(saved(*records(revision=0)), "--set", NO_X)
    other = saved(record(1, [Set(SHOT, points=POINTS, line=8)], source=(7, 1)))
    assert "line 8, point 162" in refused(other, "--set", NO_X)


def test_fractional_stations():
    write({name: text.replace(".00", ".25") for name, text in texts().items()})
    path = saved(record(1, [Set(SHOT, points=POINTS + 0.25, line=7.25)], source=(7.25, 0.25)))
    offset = read(path, "offset", sps=["s.txt", "r.txt"])
    np.testing.assert_allclose(offset, WORDS[37][:32], atol=0.51)


def test_relations_that_disagree_with_the_headers_are_used_and_named():
    parts = records()
    parts[1] = record(102, [Set(TRACES[32:64], points=POINTS - 2)], source=(7, 1))
    parts[2] = record(103, [Set(TRACES[64:], points=POINTS)], source=(7, 1))
    said = fbpick("run", day(parts), "--set", SETTING).stderr
    assert "disagree on the source or receiver station of 64 traces; the first is FFID 102" in said
    same(read_table("day.picks.csv"), twin_of())


def test_positions_in_the_headers():
    x, y = WORDS[81][:32] / 10, WORDS[85][0] / 10
    source = (WORDS[73][0] / 10, y, 240.5)
    own = Set(SHOT, extensions=lambda row: block({1: struct.pack(">2df", x[row], y, 238)}))
    fields = sercel(b573=struct.pack(">2df", *source), b69=binary(7500, 4))
    both = Set(SHOT, extensions=lambda row: position_blocks((51.7, 7.7, 0), (x[row], y, 238)))
    for data, name, value in (
        (record(1, [own], **fields), "uphole_ms", 7.5),
        (record(1, [both], revision=3, more=position_blocks(source)), "source_depth", 6.5),
    ):
        (gather,) = api.read_gathers(saved(data))
        np.testing.assert_allclose(gather.offset, np.abs(x - source[0]))
        assert (gather.source_z[0], gather.receiver_z[0], getattr(gather, name)[0]) == (
            240.5,
            238,
            value,
        )
    assert np.isnan(read(saved(record(1, [own], **sercel(samples=77))), "receiver_x")).all()


def test_angles_are_not_taken_for_metres():
    angles = Set(SHOT, extensions=lambda row: position_blocks((51.7, 7.7 + row / 3000, 0)))
    path = saved(record(1, [angles], revision=3, more=position_blocks((51.7, 7.7, 0))))
    assert np.isnan(read(path, "offset")).all()
    assert "look like degrees" in warned(path)


def test_uncorrelated_vibroseis_gets_a_warning():
    vibrator = binary(2, 4)
    raw = record(1, [Set(SHOT)], **sercel(b29=vibrator, b141=binary(1, 4)))
    assert "uncorrelated" in warned(saved(raw))
    correlated = saved(record(1, [Set(SHOT)], **sercel(b29=vibrator, b141=binary(3, 4))))
    assert not warned(correlated)
    assert open_survey(Path(correlated), api.Config()).is_correlated
    for samples, is_warned in ((8000, True), (2000, False)):
        data = bytearray(record(1, [Set(np.ones((2, samples)))], revision=3))
        data[127] = 0x15
        assert ("uncorrelated" in warned(saved(data))) == is_warned


@pytest.mark.parametrize(
    "how",
    [
        {"first": {17: 0x61, 24: 2}},
        {"first": {17: 0x20}, "extended": block({48: 1}, 64)},
        {"source": (0, 0)},
    ],
)
def test_a_nodes_recording_is_described_but_not_picked(how):
    node = record(1, [Set(SHOT, points=[500] * 32)], **{"source": (7, 1)} | how)
    assert "continuous" in warned(saved(node))
    assert "line.segd: it is a node's continuous recording" in refused("line.segd")
    assert "00000104.segd: it is a node's" in refused(day([*records(), node]))
    assert len(read_table("out.csv")["trace"]) == 96


@pytest.mark.parametrize(
    ("byte", "new", "cause"),
    [
        (3, b"\x00\x15", "it is multiplexed SEG-D"),
        (28, b"\x02", "several scan types"),
        (29, b"\xff\0\0\0\0\0\1\xff\xff", "65,535 channel sets, past the limit"),
        (128 + 21, b"\xff\xff\xff", "traces, past the limit of 500,000"),
        (320 + 45, b"\x7f\xff\xff\xff", "samples in a trace, past the limit of 1,000,000"),
    ],
)
def test_what_is_refused_by_name(byte, new, cause):
    data = bytearray(record(1, [Set(SHOT)], revision=3))
    data[byte - 1 : byte - 1 + len(new)] = new
    assert cause in refused(saved(data))


def test_header_output_says_why_not():
    before = Path(saved(*records())).read_bytes()
    for options in (["-o", "out.sgy"], ["--in-place"]):
        assert "it is SEG-D" in fbpick("run", "line.segd", *options, status=1).stderr
    assert "SEG-D" in fbpick("denoise", "line.segd", "-o", "out.sgy", status=1).stderr
    assert Path("line.segd").read_bytes() == before


HARMS = {
    "cut in a trace": lambda data: data[:20_001],
    "cut in the last trace": lambda data: data[:-77],
    "cut in the headers": lambda data: data[:100],
    "bytes lost": lambda data: data[:9000] + data[9100:],
    "bytes wiped": lambda data: data[:9000] + bytes(3000) + data[12_000:],
    "first header wiped": lambda data: b"\xee" * 32 + data[32:],
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("shot", range(3))
def test_a_damaged_record_is_named_and_the_others_are_picked(harm, shot):
    parts = records()
    parts[shot] = HARMS[harm](parts[shot])
    others = np.delete(WORDS[9], np.s_[32 * shot : 32 * shot + 32]).tolist()
    assert f"byte {sum(map(len, parts[:shot])):,}" in refused(saved(*parts))
    assert read_table("out.csv")["ffid"].tolist() == others
    assert f"0000010{shot + 1}.segd: " in refused(day(parts))
    assert read_table("out.csv")["ffid"].tolist() == others


def test_the_whole_traces_of_a_cut_record_are_read_on_request():
    first, *others = records()
    path = saved(first[: -2 * 1252 - 100], *others)
    np.testing.assert_array_equal(read(path, allow_cut=True), np.delete(TRACES, [29, 30, 31], 0))


def test_a_record_at_another_interval_is_named():
    parts = [*records(), record(104, [Set(SHOT)], dt_ms=1)]
    assert "record 104 has channels at 1 ms" in refused(saved(*parts))
    assert [gather.dt_ms for gather in api.read_gathers(day(parts))] == [2, 2, 2, 1]


def test_a_large_record_of_many_sets():
    traces = np.tile(SHOT, (8, 1))
    path = saved(record(1, [Set(part) for part in np.split(traces, [10, 50, 140])]))
    twin = write_segy("twin.sgy", traces, {9: 1, 13: np.arange(256) + 1, 29: 1, 37: 0})
    same(picked(path), picked(twin))
    Path("g.csv").write_text(
        "ffid,channel,offset\n" + "".join(f"1,{n + 1},{n}\n" for n in range(256))
    )
    same(picked(path, "input.geometry_csv=g.csv"), picked(twin, "input.geometry_csv=g.csv"))


def test_ranges_may_cut_across_records(monkeypatch):
    whole = picked(saved(*records()), SETTING)
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 25)
    same(picked("line.segd", SETTING), whole)


@pytest.mark.parametrize("keys", [{"sps": list(texts())}, {"geometry_csv": "g.csv"}])
def test_a_bundle_gives_the_rows_of_its_files(keys):
    rows = (f"0000010{n // 32 + 1}.segd,{WORDS[37][n]}" for n in range(96))
    Path("g.csv").write_text("\n".join(["file,offset", *rows]))
    config = api.load_config(None, {"input": keys})
    survey = open_survey(Path(day()), config)
    resolved = Settings(survey.resolve(config))
    encode = CsvOutput(survey, Path("out.csv"), config, False).encode

    def table(source, batch):
        return encode(source, batch, pick_batch(batch, resolved).picks)

    (bundle,) = survey.bundles
    assert isinstance(bundle, Bundle)
    apart = b"".join(table(each, each.batch(0, 32)) for each in survey.sources)
    assert table(survey.sources[0], bundle.batch()) == apart


def test_a_bundles_files_may_be_gzipped_or_differ_in_extensions():
    first, second, third = records()
    np.testing.assert_array_equal(read(day([first, gzip.compress(second, 1), third])), TRACES)
    longer = record(102, [Set(TRACES[32:64], extensions=lambda row: bytes(64))])
    np.testing.assert_array_equal(read(day([first, longer, third])), TRACES)


def test_a_record_that_was_shot_again_gets_its_own_ffid():
    gathers = list(
        api.read_gathers(
            day([*records(), records()[1]]), api.load_config(None, {"input.sps": list(texts())})
        )
    )
    assert [gather.ffid[0] for gather in gathers] == [101, 102, 103, 1102]
    np.testing.assert_array_equal(gathers[3].offset, gathers[1].offset)


def test_the_other_commands_take_a_day_of_records():
    options = ["--set", SETTING]
    twin_of()
    Path("guide.csv").write_text("ffid,channel,time_ms\n102,20,151\n")
    for more in (["--passes", "2"], ["--guide", "guide.csv"]):
        for path, table in (("twin.sgy", "twin.csv"), (day(), "day.csv")):
            fbpick("run", path, "-o", table, "--overwrite", *options, *more)
        same(read_table("day.csv"), read_table("twin.csv"))
    assert (
        "already picked"
        in fbpick("run", "day", "-o", "day.csv", "--resume", *options, *more).stderr
    )
    fbpick("run", "day", "-o", "again.csv", "--config", "day.csv.run.toml")
    fbpick("plot", "day", "--picks", "day.csv", "--ffid", "102", "-o", "shot.html")
    assert "00000102.segd" in Path("shot.html").read_text()
    assert "Verdict" in fbpick("report", "day.csv", "--survey", "day", "-o", "report.html").output


def small_file(revision):
    sets = [
        TIME_BREAK,
        Set(SHOT[:6, :40], points=POINTS, extensions=lambda row: position_blocks((row, 900, 0))),
    ]
    how = sercel(samples=40) if revision == 1 else {"revision": revision}
    return record(101, sets, source=(7, 1), **how)


@settings(max_examples=200)
@given(st.sampled_from([0, 1, 2.1, 3]), st.booleans(), st.data())
def test_mutated_records_are_read_or_refused_in_little_memory(revision, has_sps, data):
    one = small_file(revision)
    content = bytearray(one * 2)
    new = st.binary(min_size=1, max_size=4) | st.sampled_from([b"\xff" * 4, b"\x99\x99", bytes(4)])
    in_traces = st.integers(0, 150).map(lambda at: one.index(b"\1\1\1\2\0\1") + at)
    places = st.integers(0, 260) | in_traces | st.integers(0, len(content))
    for at, part in data.draw(st.lists(st.tuples(places, new), min_size=1, max_size=4)):
        content[at : at + len(part)] = part
    path = saved(content[: data.draw(st.none() | st.integers(0, len(content)))])
    config = api.load_config(
        None, {"input": {"allow_cut": True, "sps": list(texts()) if has_sps else []}}
    )
    tracemalloc.start()
    try:
        with suppress(api.FbpickError):
            for batch in open_survey(Path(path), config).batches():
                assert batch.read(0, len(batch)).words.shape[0] == len(batch) <= 16
                assert np.isfinite(batch.headers["delay_ms"]).all()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
