"""Each habit of field files gives the picks of its clean twin, or the right message."""

import json
import struct

import numpy as np
import pytest

import fbpick as package
from fbpick.io.samples import to_ibm
from tests.support import CODES, fbpick, picked, small_survey, trace_records, write_seg2, write_segy

COUNT = 96


@pytest.fixture
def twin(survey):
    return picked(survey)


@pytest.fixture
def traces():
    return small_survey()[0]


@pytest.fixture
def words():
    return small_survey()[1]


def same(table, twin, shift_ms=0, atol=0.02):
    np.testing.assert_allclose(table["time_ms"], twin["time_ms"] + shift_ms, atol=atol)


def refused(path, *parts):
    message = fbpick("run", path, "-o", "no.csv", status=1).stderr
    assert all(part in message for part in (path.name, *parts)), message


def inspected(path, *options):
    return json.loads(fbpick("inspect", path, "--json", *options).stdout)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", CODES)
def test_every_format_and_byte_order(traces, words, order, code):
    is_unsigned, top = code in (10, 11, 12, 15, 16), 120 if code in (8, 16) else 30_000
    whole = np.rint(traces / np.abs(traces).max(axis=1, keepdims=True) * top) + is_unsigned * top
    path = write_segy("odd.sgy", whole, words, order, code)
    same(picked(path), picked(write_segy("twin.sgy", whole, words)))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 3, 5])
def test_segyio_streams_the_same_samples(traces, words, order, code):
    path = write_segy("odd.sgy", traces * 5000, words, order, code)
    config = package.load_config(None, {"input.reader": "segyio"})
    for own, other in zip(
        package.read_gathers(path), package.read_gathers(path, config), strict=True
    ):
        np.testing.assert_array_equal(own.traces, other.traces)


def test_little_endian_with_2048_samples(traces, words):
    path = write_segy("odd.sgy", np.resize(traces, (COUNT, 2048)), words, "<")
    assert (inspected(path)["samples"], inspected(path)["byte_order"]) == (2048, "little")


@pytest.mark.parametrize(("binary", "trace"), [(0, 2000), (2000, 0), (65534, 2000), (2000, 40536)])
def test_one_valid_interval(twin, traces, words, binary, trace):
    same(
        picked(write_segy("odd.sgy", traces, words | {117: trace}, binary={3217: ("H", binary)})),
        twin,
    )


@pytest.mark.parametrize(("binary", "trace"), [(0, 0), (1000, 2000), (40000, 50000)])
def test_no_one_interval(twin, traces, words, binary, trace):
    path = write_segy("odd.sgy", traces, words | {117: trace}, binary={3217: ("H", binary)})
    refused(path, "input.dt_ms")
    same(picked(path, "input.dt_ms=2"), twin)


def test_a_rounded_interval(twin, traces, words):
    path = write_segy("odd.sgy", traces, words, interval_us=62)
    assert "input.dt_ms = 0.0625" in inspected(path)["warnings"][0]
    np.testing.assert_allclose(
        picked(path, "input.dt_ms=0.0625")["time_ms"] * 32, twin["time_ms"], atol=0.05
    )


@pytest.mark.parametrize(("delay", "scalar", "shift_ms"), [(8, 0, 8), (-85, -10, -8.5), (8, 20, 8)])
def test_delay_and_its_scalar(twin, traces, words, delay, scalar, shift_ms):
    table = picked(
        write_segy("odd.sgy", traces, words | {109: delay, 215: scalar}, binary={3501: ("H", 256)})
    )
    same(table, twin, shift_ms, atol=1)


def test_each_trace_has_its_own_delay(twin, traces, words):
    late = np.arange(COUNT) % 3
    shifted = np.array([np.roll(trace, -steps) for trace, steps in zip(traces, late, strict=True)])
    same(picked(write_segy("odd.sgy", shifted, words | {109: 2 * late})), twin, atol=1)


@pytest.mark.parametrize("count", [0, 120, 299, 65535])
def test_a_wrong_sample_count_in_the_binary_header(twin, traces, words, count):
    same(picked(write_segy("odd.sgy", traces, words, binary={3221: ("H", count)})), twin)


@pytest.mark.parametrize("change", [-500, 77])
def test_a_cut_file_or_trailing_bytes(twin, survey, change):
    data = survey.read_bytes()
    survey.write_bytes((data + bytes(100))[: len(data) + change])
    whole = COUNT - (change < 0)
    refused(survey, f"cut in trace {whole}", "input.allow_cut")
    table = picked(survey, "input.allow_cut=true")
    assert len(table["trace"]) == whole
    np.testing.assert_allclose(table["time_ms"][:64], twin["time_ms"][:64], atol=0.3)


def test_traces_of_varying_length(twin, survey, traces, words):
    shorter = trace_records(traces[:, :200], words).tobytes()
    survey.write_bytes(survey.read_bytes() + shorter)
    assert "trace 96" in inspected(survey)["warnings"][0]
    assert len(picked(survey)["trace"]) == 2 * len(twin["trace"])


def test_revision_2_headers(twin, traces, words):
    binary = {3501: ("H", 0x0200), 3505: ("h", -1), 3507: ("i", 1)}
    text = b"((SEG: Other))".ljust(3200) + b"((SEG: EndText))".ljust(3200)
    same(
        picked(write_segy("odd.sgy", traces, words, binary=binary, text=text, extra_headers=1)),
        twin,
    )


def test_revision_2_fields_are_junk_under_an_unbelievable_revision(twin, traces, words):
    binary = {3501: ("H", 0x4D21), 3269: ("i", 51488), 3507: ("i", 9)}
    same(picked(write_segy("odd.sgy", traces, words, binary=binary)), twin)


def test_an_unknown_format_code(twin, traces, words):
    path = write_segy("odd.sgy", traces, words, binary={3225: ("H", 13)})
    refused(path, "format code 13", "input.sample_format")
    same(picked(path, "input.sample_format=ieee32"), twin)


def test_unnormalised_ibm_words(traces, words):
    path = write_segy("odd.sgy", traces, words, code=1)
    data = bytearray(path.read_bytes())
    struct.pack_into(">I", data, 3840, 0x42010000)
    path.write_bytes(data)
    assert to_ibm(np.ones(1))[0] != 0x42010000
    assert next(package.read_gathers(path)).traces[0, 0] == 1


def test_ieee_labelled_ibm(twin, traces, words):
    path = write_segy("odd.sgy", traces, words, binary={3225: ("H", 1)})
    refused(path, "labelled IBM", "input.sample_format")
    same(picked(path, "input.sample_format=ieee32"), twin)


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_the_text_header(traces, words, encoding):
    assert inspected(write_segy("odd.sgy", traces, words, encoding=encoding))["text_header"] == [
        "C 1 TEST"
    ]


def local(words, scale=1.0):
    return {
        byte: np.rint((words[byte] - origin) * scale)
        for byte, origin in ((73, 4.1e6), (77, 5.73e7), (81, 4.1e6), (85, 5.73e7))
    }


@pytest.mark.parametrize(("scalar", "scale"), [(-1000, 100), (0, 0.1), (1, 0.1)])
def test_scalars(twin, traces, words, scalar, scale):
    table = picked(
        write_segy(
            "odd.sgy", traces, words | local(words, scale) | {71: scalar, 69: -100, 41: 12345}
        )
    )
    np.testing.assert_allclose(table["offset"], twin["offset"], atol=0.6)
    assert set(table["receiver_z"]) == {123.45}
    same(table, twin, atol=0.6)


def test_feet(twin, survey, traces, words):
    feet = words | local(words, 100 / 0.3048) | {71: -1000, 37: words[37] / 0.3048}
    path = write_segy("odd.sgy", traces, feet, binary={3255: ("H", 2)})
    same(picked(path, "corridor.max_offset_m=300"), picked(survey, "corridor.max_offset_m=300"))
    np.testing.assert_allclose(picked(path)["offset"] * 0.3048, twin["offset"], atol=0.01)


@pytest.mark.parametrize(("code", "per_degree", "scalar"), [(2, 3.6e6, -1000), (3, 1e7, 0)])
def test_angular_coordinates(twin, traces, words, code, per_degree, scalar):
    # At 60 degrees north, a degree of longitude is 55,800 m.
    angles = {
        byte: np.rint((10 + (words[byte] - 4.12e6) / 558_000) * per_degree) for byte in (73, 81)
    }
    angles |= {77: 60 * per_degree, 85: 60 * per_degree, 71: scalar, 89: code, 37: 0}
    table = picked(
        write_segy("odd.sgy", traces, words | angles),
        *["input.coordinate_scalar=-10000000"] * (code == 3),
    )
    np.testing.assert_allclose(table["offset"], twin["offset"], atol=0.05)
    same(table, twin, atol=0.6)


def test_a_false_angular_code(twin, traces, words):
    path = write_segy("odd.sgy", traces, words | {89: 3})
    assert "input.coordinate_unit" in inspected(path)["warnings"][0]
    same(picked(path), twin)


def test_words_at_other_bytes(twin, traces, words):
    words[189], words[181] = words.pop(9), words.pop(81)
    table = picked(
        write_segy("odd.sgy", traces, words),
        "input.header_bytes.ffid=189",
        "input.header_bytes.receiver_x=181",
    )
    same(table, twin)
    assert (table["ffid"] == twin["ffid"]).all()


def test_a_signed_offset_word_alone(twin, traces, words):
    signed = words[37] * np.sign(words[81] - words[73])
    table = picked(write_segy("odd.sgy", traces, {9: words[9], 13: words[13], 37: signed}))
    assert np.isnan(table["source_x"]).all()
    np.testing.assert_allclose(table["offset"], twin["offset"], atol=0.51)
    same(table, twin, atol=0.6)


def test_offsets_that_disagree(twin, traces, words):
    path = write_segy("odd.sgy", traces, words | {37: 3 * words[37]})
    assert "input.offsets" in inspected(path)["warnings"][0]
    same(picked(path), twin)


@pytest.mark.parametrize("change", [dict.fromkeys((37, 73, 77, 81, 85), 0), {37: 0, 71: 10_000}])
def test_no_geometry_or_absurd_geometry(twin, traces, words, change):
    table = picked(write_segy("odd.sgy", traces, words | change))
    assert np.mean(np.abs(table["time_ms"] - twin["time_ms"]) < 1.5) > 0.9


@pytest.mark.parametrize("kept", ["source point", "source position", "channel restart", "reused"])
def test_gathers_without_a_usable_ffid(traces, words, kept):
    odd = {
        "source point": {17: words[9]},
        "source position": {byte: words[byte] for byte in (73, 81)},
        "channel restart": {13: words[13]},
        "reused": {9: np.repeat([7, 8, 7], 32)},
    }[kept]
    path = write_segy("odd.sgy", traces, odd, binary={3213: ("H", 48)})
    assert [len(gather) for gather in package.read_gathers(path)] == [32] * 3


def test_gathers_of_different_sizes(traces, words):
    path = write_segy("odd.sgy", traces, {9: np.repeat([1, 2, 3], [10, 61, 25])})
    assert [len(gather) for gather in package.read_gathers(path)] == [10, 61, 25]


def test_receiver_sorted_data(twin, traces, words):
    """By reciprocity, the shots of the twin are the receivers here."""
    swapped = {
        9: words[13],
        13: words[9],
        71: -10,
        73: words[81],
        77: words[85],
        81: words[73],
        85: words[77],
    }
    path = write_segy("odd.sgy", traces, swapped)
    same(picked(path), twin)
    same(picked(path, "input.gather_key=receiver"), twin)
    assert "one-trace" in inspected(path, "--set", "input.gather_key=ffid")["warnings"][0]


def test_a_large_file_with_no_key_is_not_one_gather():
    path = write_segy("odd.sgy", np.zeros((25_000, 4)), {})
    assert inspected(path)["traces_per_gather"] == [1000, 1000]


def test_a_gather_past_the_limit(monkeypatch, traces):
    monkeypatch.setattr("fbpick.io.source.MAX_GATHER_TRACES", 50)
    refused(write_segy("odd.sgy", traces, {9: 1}), "input.gather_key")


def test_an_absurd_sample_count(traces):
    binary = {3501: ("H", 0x0200), 3269: ("i", 2_000_000_000)}
    refused(write_segy("odd.sgy", traces, {115: 0}, binary=binary), "limit")


def test_auxiliary_traces(twin, traces, words):
    kinds, aux = np.ones(COUNT), [0, 32, 33, 64, 95]
    kinds[[*aux[:4], 5, 6]] = 2, 4, 5, 6, 0, 12
    traces[aux] = np.sin(np.arange(300.0) ** 2 / 400)
    table = picked(
        write_segy("odd.sgy", traces, words | {29: kinds}), "input.exclude_channels=[32]"
    )
    assert table["flags"][aux].tolist() == ["dead", *["excluded"] * 4]
    assert np.isnan(table["time_ms"][aux]).all()
    assert np.nanmedian(np.abs(table["time_ms"] - twin["time_ms"])) < 0.1


@pytest.mark.parametrize("size", [1e-11, 1e9])
def test_amplitudes(twin, traces, words, size):
    same(picked(write_segy("odd.sgy", traces * size, words, code=1)), twin)


def test_zero_padding(twin, traces, words):
    same(picked(write_segy("odd.sgy", np.pad(traces, ((0, 0), (0, 200))), words)), twin, atol=1)


@pytest.mark.parametrize("order", "<>")
def test_su(twin, traces, words, tmp_path, order):
    (tmp_path / "odd.su").write_bytes(
        trace_records(traces, words | {215: 1000, 109: 0}, order).tobytes()
    )
    same(picked("odd.su"), twin)


def seg2_folder(tmp_path, traces, words, delay_s=0, order="<"):
    (tmp_path / "line").mkdir()
    for shot, name in enumerate(("8.dat", "9.dat", "10.dat")):
        rows = range(32 * shot, 32 * shot + 32)
        keys = [
            {
                "SAMPLE_INTERVAL": 0.002,
                "DELAY": delay_s,
                "SOURCE_LOCATION": words[73][row] / 10,
                "RECEIVER_LOCATION": words[81][row] / 10,
            }
            for row in rows
        ]
        write_seg2(tmp_path / "line" / name, traces[rows], keys, order)
    return tmp_path / "line"


@pytest.mark.parametrize("order", "<>")
def test_a_folder_of_seg2_shots(twin, traces, words, tmp_path, order):
    table = picked(seg2_folder(tmp_path, traces, words, order=order))
    same(table, twin)
    assert table["file"][::32].tolist() == ["8.dat", "9.dat", "10.dat"]
    assert table["ffid"][::32].tolist() == [8, 9, 10]


def test_a_seg2_pre_trigger_written_as_a_delay(twin, traces, words, tmp_path):
    folder = seg2_folder(tmp_path, traces, words, 0.005)
    assert "input.delay_ms = -5" in inspected(folder)["warnings"][0]
    same(picked(folder, "input.delay_ms=-5"), twin, -5, atol=1)


def test_a_cut_seg2_file_is_named_and_the_others_are_picked(traces, words, tmp_path):
    bad = seg2_folder(tmp_path, traces, words) / "9.dat"
    bad.write_bytes(bad.read_bytes()[:-100])
    assert (
        "9.dat: a damaged SEG-2 file: it is cut in trace 31"
        in fbpick("run", bad.parent, status=1).stderr
    )
    assert len((tmp_path / "line.picks.csv").read_text().splitlines()) == 65


def test_another_files_run_record_does_not_pass_unnoticed(twin, traces, words):
    options = ["--config", "picked.csv.run.toml"]
    slower = write_segy("slower.sgy", traces, words, interval_us=4000)
    assert "both headers say 4" in fbpick("run", slower, *options).stderr
    shorter = write_segy("shorter.sgy", traces[:, :251], words)
    assert "input.samples is 300" in fbpick("run", shorter, *options, status=1).stderr
