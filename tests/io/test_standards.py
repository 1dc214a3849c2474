"""What the SEG-Y and SEG-2 standards allow, and what recorders write in spite of them."""

import gzip
import json
import struct
from pathlib import Path

import numpy as np
import pytest

import fbpick as api
from fbpick.io import gzipped
from tests.support import (
    SHARED,
    fbpick,
    needs_shared,
    picked,
    small_survey,
    trace_records,
    write_seg2,
    write_segy,
)

TRACES, WORDS, _ = small_survey()
SHOT = TRACES[:32]
REVISION_1 = {3501: ("H", 256)}


def inspected(path, *settings):
    options = [part for setting in settings for part in ("--set", setting)]
    return json.loads(fbpick("inspect", path, "--json", *options).stdout)


def warned(path, *settings):
    return " ".join(inspected(path, *settings)["warnings"])


def read(path, name="traces"):
    return np.concatenate([getattr(gather, name) for gather in api.read_gathers(path)])


def shot_keys(**more):
    usual = {"SAMPLE_INTERVAL": 0.002, "SOURCE_LOCATION": 137.5}
    return [
        usual | {"CHANNEL_NUMBER": n + 1, "RECEIVER_LOCATION": 25 * n} | more for n in range(32)
    ]


def with_words(path, words):
    """Set two-byte words on all of the small survey's traces."""
    data = bytearray(path.read_bytes())
    for byte, value in words.items():
        for trace in range(96):
            struct.pack_into(">h", data, 3599 + 1440 * trace + byte, value)
    path.write_bytes(data)
    return path


def with_records(records):
    header = write_segy("odd.sgy", TRACES, WORDS, binary=REVISION_1).read_bytes()[:3600]
    Path("odd.sgy").write_bytes(header + b"".join(map(bytes, records)))
    return "odd.sgy"


def test_ieee_labelled_ibm_is_read_where_the_text_header_says_ieee():
    path = write_segy("aram.sgy", TRACES, WORDS, "<", binary={3225: ("H", 1)})
    path.write_bytes(b"C 5 Sample Format: MSDOS IEEE".ljust(3200) + path.read_bytes()[3200:])
    np.testing.assert_array_equal(read(path), TRACES)
    assert "read as IEEE" in warned(path)


def test_true_ibm_is_not_misled_by_the_text_header():
    path = write_segy("odd.sgy", TRACES, WORDS, code=1)
    path.write_bytes(b"C 5 RECORDED AS IEEE".ljust(3200) + path.read_bytes()[3200:])
    np.testing.assert_allclose(read(path), TRACES, rtol=1e-5)


@needs_shared
def test_real_files_that_bend_the_standards():
    assert inspected(SHARED / "raw/vibroseis-3d")["sample_format"] == "ieee32"
    (oyo,) = api.read_gathers(SHARED / "raw/oyo")
    assert (oyo.dt_ms, set(oyo.source_x)) == (0.5, {0})
    assert oyo.receiver_x.tolist() == list(range(10, 57, 2))


@pytest.mark.parametrize("scalar", [100, -100])
def test_revision_0_has_no_time_scalar(scalar):
    words = WORDS | {49: 6, 95: 8, 109: 4, 215: scalar}
    path = write_segy("odd.sgy", TRACES, words)
    assert (set(read(path, "uphole_ms")), set(read(path, "delay_ms"))) == ({8}, {4})
    assert "input.header_bytes.time_scalar = 215" in warned(path)
    forced = inspected(path, "input.header_bytes.time_scalar=215")
    assert (forced["delay_ms"], forced["warnings"]) == (400 if scalar > 0 else 0.04, [])


def test_lags_and_statics_are_under_the_time_scalar():
    path = write_segy("odd.sgy", TRACES, WORDS, binary=REVISION_1)
    said = warned(with_words(path, {103: 35, 105: 200, 215: -10}))
    assert "input.delay_ms = -20." in said
    assert "static of 3.5 ms" in said


@pytest.mark.parametrize("order", "<>")
def test_fixed_point_with_gain(order):
    whole = np.rint(5000 * TRACES).astype(np.int64)
    power = np.arange(300) % 5
    stored = power << 16 | whole & 0xFFFF
    path = write_segy("odd.sgy", stored, WORDS, order, 10, binary={3225: ("H", 4)})
    np.testing.assert_array_equal(read(path), whole * 2.0**power)


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_the_last_location_stanza_gives_the_unit(encoding):
    lines = [
        "((SEG: Location Data ver 1.0))",
        "Projection parameter 5 unit name = metre",
        "((SEG: Location Data ver 1.0))",
        "Semi-major axis unit name = metre",
        "Projection parameter 1 unit name = degree",
        "Projection parameter 5 unit name = US survey foot",
    ]
    text = "".join(f"{line:78}\r\n" for line in lines).ljust(3200).encode(encoding)
    binary = REVISION_1 | {3255: ("H", 1), 3505: ("h", 1)}
    found = inspected(write_segy("odd.sgy", TRACES, WORDS, binary=binary, text=text))
    assert found["length_unit"] == "ft"
    assert "Location Data" in found["warnings"][0]


@pytest.mark.parametrize("empty", [[5], [0], [95], [40, 41]])
def test_a_dead_trace_may_have_no_samples(empty):
    records = list(trace_records(TRACES, WORDS))
    expected = TRACES.copy()
    for trace in empty:
        records[trace] = trace_records(TRACES, WORDS | {29: 2, 115: 0})[trace, :240]
        expected[trace] = 0
    np.testing.assert_array_equal(read(with_records(records)), expected)


@pytest.mark.parametrize("samples", [300, 200])
@pytest.mark.parametrize("place", [0, 32])
def test_an_auxiliary_trace_may_have_its_own_interval(place, samples):
    records = list(trace_records(TRACES, WORDS))
    time_break = trace_records(TRACES[:, :samples], WORDS | {13: 0, 29: 4}, interval_us=500)
    records.insert(place, time_break[place])
    found = inspected(with_records(records))
    assert (found["dt_ms"], found["traces"]) == (2, 97)


def test_test_data_is_named():
    path = write_segy("odd.sgy", TRACES, WORDS | {33: np.repeat([1, 2, 1], 32)})  # bytes 35-36
    assert "test data, as in FFID 102" in warned(path)


def test_a_stray_count_of_text_headers_gives_no_warning():
    assert not warned(write_segy("odd.sgy", 1e6 * TRACES, WORDS, code=2, binary={3505: ("h", 1)}))


@pytest.mark.parametrize("gap", [1, 512, 3 * gzipped._INPUT_BYTES])
def test_padding_between_gzip_parts(survey, gap):
    data = survey.read_bytes()
    half = 3600 + 48 * 1440
    packed = gzip.compress(data[:half], 1) + bytes(gap) + gzip.compress(data[half:], 1) + b"\n\n"
    Path("odd.sgy.gz").write_bytes(packed)
    np.testing.assert_array_equal(read("odd.sgy.gz"), TRACES)


def test_pickwin_strings_have_no_lengths():
    keys = shot_keys(**{"*DELAY": -0.01, "*UNITS": "FEET", "TRACE_TYPE": 1})
    data = bytearray(
        write_seg2("odd.sg2", SHOT, [each | {"NOTE": 40 * "x"} for each in keys]).read_bytes()
    )
    for start, pairs in zip(struct.unpack_from("<32I", data, 32), keys, strict=True):
        size = struct.unpack_from("<H", data, start + 2)[0] - 32
        text = b"\0  ".join(f"{key} {value}".encode() for key, value in pairs.items())
        data[start + 32 : start + 32 + size] = (bytes(13) + b"\xf31\x10" + text + b"\0").ljust(size)
    Path("odd.sg2").write_bytes(data)
    found = inspected("odd.sg2")
    assert (found["dt_ms"], found["delay_ms"], found["length_unit"]) == (2, -10, "ft")
    assert found["ranges"]["offset"] == [12.5, 637.5]


@pytest.mark.parametrize(("datum", "elevation"), [(250, 251.5), ("", 1.5)])
def test_seg2_heights_count_from_the_datum(datum, elevation):
    path = write_seg2("odd.sg2", SHOT, shot_keys(DATUM=datum, SOURCE_LOCATION="137.5 0 1.5"))
    assert set(read(path, "source_z")) == {elevation}


@pytest.mark.parametrize(
    ("keys", "part"),
    [
        ({"SKEW": -0.000625, "DELAY": -0.01}, "input.delay_ms = -10.625"),
        ({"STATIC_CORRECTIONS": "0.003 0.005 0.008"}, "static of 8 ms"),
        ({"UNITS": "NONE"}, "metres are assumed"),
    ],
)
def test_seg2_strings_that_leave_a_doubt(keys, part):
    assert part in warned(write_seg2("odd.sg2", SHOT, shot_keys(**keys)))


def test_seg2_strings_that_leave_none():
    keys = shot_keys(SKEW=-3e-5, STATIC_CORRECTIONS="0.003 0.005 0")
    assert not warned(write_seg2("odd.sg2", SHOT, keys))


def test_seg2_blocks_of_one_channel_are_joined():
    blocks = [*SHOT[:, :100], *SHOT[:, 100:]]
    path = write_seg2("odd.sg2", blocks, shot_keys() + shot_keys(DELAY=0.2))
    np.testing.assert_array_equal(read(path), SHOT)
    path = write_seg2("gap.sg2", blocks, shot_keys() + shot_keys(DELAY=0.3))
    assert "channel 1 has several blocks" in warned(path)


def test_a_seg2_uphole_trace_may_have_its_own_interval():
    uphole = {"CHANNEL_NUMBER": 33, "TRACE_TYPE": "UPHOLE", "SAMPLE_INTERVAL": 0.0005}
    keys = [*shot_keys(), shot_keys()[0] | uphole]
    assert inspected(write_seg2("odd.sg2", TRACES[:33], keys))["dt_ms"] == 2


def test_a_seg2_string_ends_at_its_terminator():
    data = bytearray(write_seg2("odd.sg2", SHOT, shot_keys(), units="FEET\x037").read_bytes())
    data[9] = 3
    Path("odd.sg2").write_bytes(data)
    assert inspected("odd.sg2")["length_unit"] == "ft"


def test_a_seg2_line_may_start_at_zero():
    keys = shot_keys(SOURCE_LOCATION=0) + shot_keys(SOURCE_LOCATION=800)
    assert "blank" not in warned(write_seg2("odd.sg2", TRACES[:64], keys))


def three_components(name, gains):
    """Motion on the vertical and noise on the horizontals, stored with these gains."""
    motion = np.random.default_rng(0).normal(0, 0.002, (32, 3, 300))
    motion[:, 0] = SHOT
    keys = [
        station
        | {
            "CHANNEL_NUMBER": 3 * n + part + 1,
            "RECEIVER": f"{sensor}_GEOPHONE 1",
            "DESCALING_FACTOR": 1 / gains[part],
        }
        for n, station in enumerate(shot_keys())
        for part, sensor in enumerate(("VERTICAL", "SH_HORIZONTAL", "SV_HORIZONTAL"))
    ]
    return write_seg2(name, (motion * np.c_[gains]).reshape(96, 300), keys)


def test_seg2_components_are_recognised_and_descaled():
    twin = picked(three_components("equal1.sg2", [1, 1, 1]))["time_ms"]
    np.testing.assert_array_equal(twin, np.repeat(twin[::3], 3))
    path = three_components("gained1.sg2", [1, 64, 64])
    np.testing.assert_allclose(
        picked(path, config="picked.csv.run.toml")["time_ms"], twin, atol=0.02
    )
    (gather,) = api.read_gathers(path, "picked.csv.run.toml")
    np.testing.assert_allclose(api.pick(gather).time_ms, twin, atol=0.02)


def test_seg2_sensors_at_different_stations_are_no_components():
    keys = shot_keys(RECEIVER="VERTICAL_GEOPHONE")[:16] + shot_keys(RECEIVER="SH_HORIZONTAL")[16:]
    assert set(read(write_seg2("odd.sg2", SHOT, keys), "kind")) == {1}


def test_components_are_joined_where_some_stations_lack_one():
    rows = np.delete(np.repeat(np.arange(32), 3), [4, 50])
    kinds = np.delete(np.tile([12, 13, 14], 32), [4, 50])
    noise = np.random.default_rng(0).normal(0, 0.002, (94, 300))
    words = {byte: np.broadcast_to(value, 96)[rows] for byte, value in WORDS.items()}
    path = write_segy("odd.sgy", SHOT[rows] + noise, words | {13: np.arange(94) + 1, 29: kinds})
    time_ms = picked(path)["time_ms"]
    np.testing.assert_array_equal(time_ms, time_ms[np.searchsorted(rows, rows)])


def test_a_file_for_each_level_of_a_well_has_slant_offsets():
    Path("well").mkdir()
    for depth in (1, 2, 14):
        keys = shot_keys(SOURCE_LOCATION="2 0 0", RECEIVER_LOCATION=f"0 0 {-depth}")[:3]
        write_seg2(f"well/{depth}.dat", SHOT[:3], keys)
    np.testing.assert_allclose(read("well", "offset"), np.repeat(np.hypot(2, [1, 2, 14]), 3))
