import shutil
from pathlib import Path

import numpy as np
import pytest

from fbpick.picks import flag_text
from tests.support import fbpick, picked, small_survey, write_segy

RECORD_BYTES = 240 + 4 * 300


def records(path):
    return np.fromfile(path, np.uint8)[3600:].reshape(-1, RECORD_BYTES)


def word(path, byte, kind):
    return records(path)[:, byte - 1 : byte - 1 + np.dtype(kind).itemsize].copy().view(kind)[:, 0]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("in_place", [False, True])
def test_headers_equal_the_table_and_no_other_byte_changes(order, in_place):
    traces, words, _ = small_survey()
    traces[[0, 40]] = 0
    source = write_segy("in.sgy", traces, {**words, 229: 77}, order, code=1)
    table, before = picked(source), np.fromfile(source, np.uint8)
    result = shutil.copy(source, "own.sgy") if in_place else "copy.sgy"
    fbpick("run", *((result, "--in-place") if in_place else (source, "-o", result)))

    time, snr, bits = (
        word(result, b, order + k) for b, k in ((237, "i4"), (233, "i2"), (235, "u2"))
    )
    np.testing.assert_array_equal(np.where(time == -(2**31), np.nan, time / 1e3), table["time_ms"])
    np.testing.assert_array_equal(np.where(snr == -32768, np.nan, snr / 10), table["snr_db"])
    statuses = np.array(["none", "good", "doubtful", "interpolated"])
    assert statuses[bits & 3].tolist() == table["status"].tolist()
    flags = [bit >> 2 & 0x7FF | (1 << 9 + (bit >> 13)) * (bit >> 13 > 1) for bit in bits.tolist()]
    assert list(map(flag_text, flags)) == table["flags"].tolist()
    assert table["flags"][40] == "dead"
    changed = np.flatnonzero(np.fromfile(result, np.uint8) != before)
    assert set((changed - 3600) % RECORD_BYTES) <= set(range(232, 240))
    assert changed.min() > 3600
    assert (np.fromfile(source, np.uint8) == before).all()


def test_position_type_unit_and_no_pick_are_settings(survey):
    settings = ["time_byte=181", "time_type=float32", "time_unit=s", "no_pick=-1", "snr_byte=none"]
    fbpick("run", survey, "-o", "copy.sgy", *(f"--set=output.{setting}" for setting in settings))
    np.testing.assert_allclose(word("copy.sgy", 181, ">f4") * 1e3, picked(survey)["time_ms"], 1e-6)
    assert not word("copy.sgy", 233, ">i2").any()


def test_a_value_that_does_not_fit_is_an_error(survey):
    before = survey.read_bytes()
    settings = ["--set=output.time_type=int16", "--set=output.no_pick=-1"]
    assert "output.time_unit" in fbpick("run", survey, "--in-place", *settings, status=1).stderr
    assert survey.read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["survey.sgy"]


@pytest.mark.parametrize("foreign", [{237: 5000}, {233: 1234, 237: 5678}, {233: -2}])
@pytest.mark.parametrize("target", [["--in-place"], ["-o", "copy.sgy"]])
def test_bytes_in_use_are_refused_even_on_one_late_trace(foreign, target):
    traces, words, _ = small_survey()
    last_only = {byte: np.r_[np.zeros(95), value] for byte, value in foreign.items()}
    source = write_segy("in.sgy", traces, words | last_only)
    before = source.read_bytes()
    assert "trace 95" in fbpick("run", source, *target, status=1).stderr
    assert source.read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["in.sgy"]


@pytest.mark.parametrize("settings", [[], ["--set=output.flags_byte=none"]])
def test_a_picked_file_can_be_picked_again(survey, settings):
    fbpick("run", survey, "--in-place", *settings)
    once = survey.read_bytes()
    fbpick("run", survey, "--in-place", "--config", "wong2014", "--set=pick.phase=peak", *settings)
    assert survey.read_bytes() != once
    fbpick("run", survey, "--in-place", *settings)
    assert survey.read_bytes() == once
    assert not list(Path().glob("*.undo-*"))


def test_overwritten_bytes_can_be_restored():
    traces, words, _ = small_survey()
    source = write_segy("in.sgy", traces, words | {181: 9, 233: np.arange(96), 237: 7})
    before = source.read_bytes()
    fbpick("run", source, "--in-place", "--overwrite")
    fbpick("run", source, "--in-place", "--overwrite", "--set=output.time_byte=181")
    assert len(list(Path().glob("in.sgy.undo-*"))) == 2
    fbpick("restore", source)
    assert source.read_bytes() == before
    assert "undo" in fbpick("restore", source, status=1).stderr


def test_an_undo_file_is_not_applied_to_other_data():
    traces, words, _ = small_survey()
    fbpick("run", write_segy("in.sgy", traces, words | {237: 7}), "--in-place", "--overwrite")
    other = write_segy("in.sgy", -traces, words).read_bytes()
    assert "other data" in fbpick("restore", "in.sgy", status=1).stderr
    assert Path("in.sgy").read_bytes() == other


def test_words_needed_for_reading_are_never_a_target(survey):
    result = fbpick(
        "run", survey, "--in-place", "--overwrite", "--set=output.time_byte=115", status=2
    )
    assert "samples" in result.stderr
