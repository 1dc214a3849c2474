"""The layout that fits a file wins, and what cannot be read is named."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pytest

import fbpick as package
from fbpick.io import gzipped
from fbpick.io.source import open_source
from tests.io.test_habits import inspected, refused, same
from tests.support import fbpick, picked, small_survey, trace_records, write_seg2, write_segy

TRACES, WORDS, _ = small_survey()
REVISION_2 = {3501: ("H", 0x0200)}


def read(path, **settings):
    config = package.load_config(None, {f"input.{key}": value for key, value in settings.items()})
    return np.concatenate([gather.traces for gather in package.read_gathers(path, config)])


def saved(name, data):
    Path(name).write_bytes(data)
    return Path(name)


def warned(path, *options):
    return " ".join(inspected(path, *options)["warnings"])


def uneven(lengths, name="odd.sgy"):
    """A file with one length for each shot, and its traces padded with zeros."""
    data = b"" if name.endswith("su") else write_segy(name, TRACES, WORDS).read_bytes()[:3600]
    padded = TRACES.astype(np.float32)
    for shot, length in enumerate(lengths):
        rows = slice(32 * shot, 32 * shot + 32)
        data += trace_records(TRACES[:, :length], WORDS)[rows].tobytes()
        padded[rows, length:] = 0
    return saved(name, data), padded[:, : max(lengths)]


@pytest.mark.parametrize("stale", [150, 600, 660])  # 660 lands on every other header
def test_stale_sample_counts(survey, stale):
    path = write_segy("odd.sgy", TRACES, WORDS | {115: stale})
    np.testing.assert_array_equal(read(path), read(survey))
    assert "300 samples per trace fit" in warned(path)


def test_traces_too_long_for_two_bytes():
    traces = np.resize(TRACES, (3, 70_000))
    path = write_segy("odd.sgy", traces, {9: 1}, binary={3221: ("H", 70_000 % 65_536)})
    np.testing.assert_array_equal(read(path), traces.astype(np.float32))


@pytest.mark.parametrize("name", ["odd.sgy", "odd.su"])
@pytest.mark.parametrize("lengths", [(300, 200, 300), (200, 300, 250), (300, 300, 120)])
def test_lengths_that_differ(lengths, name):
    path, padded = uneven(lengths, name)
    np.testing.assert_array_equal(read(path), padded)
    np.testing.assert_array_equal(read(path, samples=300), padded)  # as its run record says
    assert "differ in length" in warned(path)


def test_a_cut_file_of_differing_lengths():
    path, padded = uneven((300, 200, 300))
    saved(path, path.read_bytes()[:-50])
    refused(path, "cut in trace 95")
    np.testing.assert_array_equal(read(path, allow_cut=True), padded[:95])


def test_too_many_lengths(monkeypatch):
    monkeypatch.setattr("fbpick.io.segy.lengths.MOST_RUNS", 2)
    refused(uneven((300, 200, 300))[0], "limit")


@pytest.mark.parametrize("cause", ["gzipped", "differ in length"])
def test_what_cannot_be_rewritten_is_left_alone(survey, cause):
    packed = saved("odd.sgy.gz", gzip.compress(survey.read_bytes()))
    path = packed if cause == "gzipped" else uneven((300, 200, 300))[0]
    before = path.read_bytes()
    for command in (["run", "--in-place"], ["run", "-o", "c.sgy"], ["denoise", "-o", "c.sgy"]):
        assert cause in fbpick(*command, path, status=1).stderr
    assert path.read_bytes() == before
    assert not Path("c.sgy").exists()


@pytest.mark.parametrize("minor", [0, 1])
@pytest.mark.parametrize(("extra", "survey_type"), [(0, 17), (0, 1), (1, 17)])
def test_a_survey_type(survey, minor, extra, survey_type):
    binary = {3501: ("H", 0x0200 + minor), 3507: ("H", extra), 3509: ("H", survey_type)}
    path = write_segy("odd.sgy", TRACES, WORDS, binary=binary, extra_headers=extra)
    np.testing.assert_array_equal(read(path), read(survey))


@pytest.mark.parametrize("order", "<>")
def test_the_extension_overrides(survey, order):
    binary = REVISION_2 | {3507: ("i", 1)}
    bare = WORDS | {9: 0, 73: 0, 81: 5}
    path = write_segy("odd.sgy", TRACES, bare, order, 5, 4000, binary, extra_headers=1)
    data = bytearray(path.read_bytes())
    for trace in range(96):
        at = 3840 + 1680 * trace
        struct.pack_into(order + "q", data, at + 16, int(WORDS[9][trace]))
        for byte, value in ((97, WORDS[73][trace] / 10), (113, WORDS[81][trace] / 10), (145, 2e3)):
            struct.pack_into(order + "d", data, at + byte - 1, value)
        data[at + 232 : at + 240] = b"SEG00001"
    table, twin = picked(saved(path, data)), picked(survey)
    same(table, twin)
    for name in ("ffid", "source_x", "source_y", "receiver_x"):
        np.testing.assert_allclose(table[name], twin[name])


@pytest.mark.parametrize(
    ("trailer", "count"),
    [(b"", 0), (b"((SEG: Notes))".ljust(6400), 0), (b"notes".ljust(3200), 0), (b"\1" * 3200, 96)],
    ids=["none", "stanza", "text", "binary"],
)
def test_an_unknown_number_of_trailers(survey, trailer, count):
    binary = REVISION_2 | {3529: ("i", -1), 3513: ("Q", count)}
    data = write_segy("odd.sgy", TRACES, WORDS, binary=binary).read_bytes()
    np.testing.assert_array_equal(read(saved("odd.sgy", data + trailer)), read(survey))


def test_a_file_cut_between_traces():
    path = write_segy("odd.sgy", TRACES, WORDS, binary=REVISION_2 | {3513: ("Q", 128)})
    assert "counts 128 traces" in warned(path)


def test_the_header_name_is_not_called_foreign():
    path = write_segy("odd.sgy", TRACES, WORDS, binary=REVISION_2)
    data = bytearray(path.read_bytes())
    data[3832:3840] = b"SEG00000"
    assert "SEG00000" in fbpick("run", saved(path, data), "-o", "copy.sgy", status=1).stderr


@pytest.mark.parametrize(
    ("words", "part"),
    [
        ({105: 20}, "= -20"),
        ({107: 8}, "lag of 8"),
        ({103: 6}, "static"),
    ],
)
def test_words_that_may_move_time_zero(words, part):
    path = write_segy("odd.sgy", TRACES, WORDS)
    data = bytearray(path.read_bytes())
    for byte, value in words.items():
        for trace in range(96):
            struct.pack_into(">h", data, 3599 + 1440 * trace + byte, value)
    assert part in warned(saved(path, data))
    assert "input.delay_ms" in warned(path)
    assert not warned(path, "--set", "input.delay_ms=0")


def test_a_long_interval():
    assert inspected(write_segy("odd.sgy", TRACES, WORDS, interval_us=40_000))["dt_ms"] == 40


def test_a_tape_label(survey):
    label = b"   1SY1.0RECORD".ljust(128)
    path = saved("odd.sgy", label + survey.read_bytes())
    assert inspected(path)["text_header"] == inspected(survey)["text_header"]
    for name in (path, survey):
        fbpick("run", name, "--in-place")
    assert path.read_bytes() == label + survey.read_bytes()


def test_gzip_in_many_blocks_and_parts(survey, monkeypatch):
    monkeypatch.setattr(gzipped, "_BLOCK_BYTES", 5000)
    data = survey.read_bytes()
    path = saved("odd.sgy.gz", gzip.compress(data[:10_000]) + gzip.compress(data[10_000:]))
    np.testing.assert_array_equal(read(path), read(survey))
    same(picked(path), picked(survey))


def test_damaged_or_oversized_gzip(survey, monkeypatch):
    packed = gzip.compress(survey.read_bytes())
    refused(saved("cut.sgy.gz", packed[:-300]), "cut short")
    refused(saved("sum.sgy.gz", packed[:-8] + bytes(4) + packed[-4:]), "damaged gzip")
    monkeypatch.setattr(gzipped, "MOST_UNPACKED_BYTES", 200_000)
    refused(saved("big.sgy.gz", gzip.compress(bytes(300_000))), "limit", "gunzip")
    refused(saved("parts.sgy.gz", gzip.compress(bytes(150_000)) * 2), "limit", "gunzip")


def test_files_joined_end_to_end(survey):
    refused(saved("odd.sgy", survey.read_bytes() * 3), "joined end to end", "first 96 traces")


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (bytes.fromhex("0012001500000000000024").ljust(27, b"\0") + b"\1", "multiplexed SEG-D"),
        (b"   1SD2.1RECORD", "SEG-D"),
        (b"PK\3\4", "zip"),
        (bytes(204) + struct.pack(">H22xI", 1, 2000), "PASSCAL"),
    ],
    ids=["multiplexed", "empty segd", "zip", "passcal"],
)
def test_other_formats_are_named(head, name):
    refused(saved("odd.sgy", head.ljust(8240, b"\0")), name)


def test_a_folder_with_text_and_gzip(survey):
    Path("line").mkdir()
    saved("line/1.sgy", survey.read_bytes())
    for name in ("line/1.sgy.gz", "line/2.sgy.gz"):
        saved(name, gzip.compress(survey.read_bytes()))
    refused(saved("line/picks.dat", b"1 2 0.031\n" * 500), "text file")
    assert "picks.dat" in fbpick("run", "line").stderr
    assert inspected("line")["files"] == 2


def test_seg2_revision_0_and_its_own_terminator():
    keys = [{"SAMPLE_INTERVAL": "0.002;", "RECEIVER_LOCATION": f"{x};"} for x in range(32)]
    data = bytearray(write_seg2("odd.dat", TRACES[:32], keys, units="FEET;").read_bytes())
    data[2], data[9] = 0, ord(";")
    assert inspected(saved("odd.dat", data))["length_unit"] == "ft"


@pytest.mark.parametrize(
    ("text", "interval", "place"),
    [
        ("1,2,3", "0.002", [1, 2, 3]),
        ("1.5,2,3", "0.002", [1.5, 2, 3]),
        ("1, 2", "0.002", [1, 2, np.nan]),
        ("1,5 2,5 3", "0.002", [1.5, 2.5, 3]),
        ("1,5", "0,002", [1.5, 0, np.nan]),
        ("", "0.002", [np.nan] * 3),
    ],
)
def test_seg2_positions(text, interval, place):
    keys = [{"SAMPLE_INTERVAL": interval, "SOURCE_LOCATION": text, "RECEIVER_LOCATION": 9}] * 2
    source = open_source(write_seg2("odd.dat", TRACES[:2], keys), package.load_config(None).input)
    words = source.reader().words(0, 1, ("source_x", "source_y", "source_z"))
    np.testing.assert_array_equal(np.concatenate(list(words.values())) / 10_000, place)


def test_seg2_lengths_that_differ():
    path = write_seg2("odd.dat", [TRACES[0, :200], TRACES[1]], [{"SAMPLE_INTERVAL": 0.002}] * 2)
    np.testing.assert_array_equal(read(path)[0], np.pad(np.float32(TRACES[0, :200]), (0, 100)))
