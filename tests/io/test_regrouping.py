"""File order, and the division of traces among files, change no pick."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

import fbpick as api
from fbpick.survey.output import reorder
from fbpick.survey.survey import open_survey
from fbpick.survey.workers import schedule
from tests.support import SMALL, fbpick, picked, read_table, small_survey, write_seg2, write_segy

PLACES = (37, 73, 77, 81, 85)
BY_MIDPOINT = np.argsort(np.tile(np.arange(32), 3) + np.repeat([0, 7, 14], 32), kind="stable")


def write(path, rows, traces=None, changed=None):
    own, words, _ = small_survey()
    words = {
        byte: np.broadcast_to(word, 96)[rows] for byte, word in (words | (changed or {})).items()
    }
    Path(path).parent.mkdir(exist_ok=True)
    return write_segy(path, (own if traces is None else traces)[rows], words)


def write_folder(name, parts, **more):
    for number, rows in enumerate(parts, 1):
        write(f"{name}/{number}.sgy", rows, **more)
    return name


def same(table, twin, rows, names=("time_ms", "status", "flags", "ffid", "channel", "offset")):
    for name in names:
        np.testing.assert_array_equal(table[name], twin[name][rows], name)


def warnings_of(path):
    return " ".join(json.loads(fbpick("inspect", path, "--json").stdout)["warnings"])


@pytest.fixture
def twin():
    return picked(write("twin.sgy", np.arange(96)))


@pytest.mark.parametrize("seed", range(12))
def test_shuffled_divided_and_blanked_traces_keep_their_picks(seed):
    random, (traces, words, _) = np.random.default_rng(seed), small_survey()
    is_dead = random.random(96) < 0.08
    traces[is_dead] = 0
    twin = picked(write("twin.sgy", np.arange(96), traces))
    shots = [np.repeat(random.permutation(3), 32), np.zeros(96), np.repeat(range(3), 32)][seed % 3]
    rows = np.lexsort((random.random(96), shots))
    parts = np.split(rows, np.sort(random.choice(np.arange(1, 96), seed % 4 * 2, replace=False)))
    blanked = {byte: words[byte] * ~is_dead for byte in PLACES}
    table = picked(write_folder("day", parts, traces=traces, changed=blanked))
    same(table, picked(write("blank.sgy", np.arange(96), traces, blanked)), rows)
    # A blank loses what was known of a dead trace, which may move its neighbours a little.
    is_live = ~is_dead[rows]
    moved_ms = np.abs(table["time_ms"] - twin["time_ms"][rows])[is_live]
    assert moved_ms.max() < 1
    assert not moved_ms.any() or "blank" in warnings_of("day")


def test_every_output_of_a_midpoint_sort_is_in_file_order(twin):
    path = write("cmp.sgy", BY_MIDPOINT)
    assert "regrouped" in warnings_of(path)
    assert not warnings_of("twin.sgy")
    table = picked(path)
    same(table, twin, BY_MIDPOINT)
    assert table["trace"].tolist() == list(range(96))
    fbpick("run", path, "-o", "again.csv", "--config", "picked.csv.run.toml")
    assert Path("again.csv").read_bytes() == Path("picked.csv").read_bytes()
    for gather in api.read_gathers(path):
        assert len(gather) == 32
        assert api.pick(gather).time_ms == pytest.approx(table["time_ms"][gather.trace], abs=1e-3)
    fbpick("run", path, "-o", "cmp.parquet")
    assert pyarrow.parquet.read_table("cmp.parquet")["time_ms"].to_numpy() == pytest.approx(
        table["time_ms"]
    )
    fbpick("run", path, "-o", "copy.sgy")
    fbpick("run", path, "--in-place")
    assert Path("copy.sgy").read_bytes() == path.read_bytes()
    stored = np.fromfile(path, ">i4", offset=3600).reshape(96, -1)[:, 59]
    assert stored / 1e3 == pytest.approx(table["time_ms"])
    assert not list(Path().glob(".*partial*"))


def test_denoising_follows_the_regrouped_shots():
    signals = []
    for name, rows in (("twin", np.arange(96)), ("cmp", BY_MIDPOINT)):
        fbpick("denoise", write(f"{name}.sgy", rows), "-o", f"{name}-signal.sgy")
        signals.append(np.fromfile(f"{name}-signal.sgy", ">i4", offset=3600).reshape(96, -1))
    assert np.array_equal(signals[0][BY_MIDPOINT], signals[1])


@pytest.mark.parametrize(
    ("owner", "name"), [(schedule, "pick_range"), (reorder.ReorderedOutput, "_in_file_order")]
)
def test_a_regrouped_run_resumes(twin, monkeypatch, owner, name):
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 30)
    path, usual, calls = write("cmp.sgy", BY_MIDPOINT), getattr(owner, name), []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == (3 if name == "pick_range" else 1):
            raise KeyboardInterrupt
        return usual(*arguments)

    monkeypatch.setattr(owner, name, interrupted)
    with pytest.raises(KeyboardInterrupt):
        api.run(path, "cmp.csv", threads=1)
    assert api.run(path, "cmp.csv", threads=1, resume=True).resumed_traces >= 64
    same(read_table("cmp.csv"), twin, BY_MIDPOINT)


def test_past_the_limit_it_says_how_to_sort(monkeypatch):
    monkeypatch.setattr("fbpick.survey.arrange.MAX_INDEXED_TRACES", 50)
    path = write("cmp.sgy", BY_MIDPOINT)
    assert "Sort the traces by FFID" in fbpick("run", path, status=1).stderr
    assert len(picked(path, "input.gather_key=ffid")["trace"]) == 96
    assert "picked alone" in warnings_of(write_folder("reels", np.split(np.arange(96), 2)))


def test_a_file_for_each_receiver(twin):
    parts = np.arange(96).reshape(3, 32).T
    same(picked(write_folder("nodes", parts)), twin, parts.ravel())
    fbpick("plot", "nodes", "--picks", "picked.csv", "--ffid", int(twin["ffid"][0]), "-o", "a.png")
    same(picked(write_folder("ones", parts, changed={13: 1})), twin, parts.ravel(), ["time_ms"])


@pytest.mark.parametrize("has_ffids", [True, False])
def test_blank_positions_start_no_gather(has_ffids):
    words, is_kept = small_survey()[1], ~np.isin(np.arange(96), [0, 5, 31, 32, 50, 51, 64])
    changed = {byte: words[byte] * is_kept for byte in PLACES} | {9: words[9] * has_ffids}
    path = write("blank.sgy", np.arange(96), changed=changed)
    assert [len(gather) for gather in api.read_gathers(path)] == [32] * 3
    assert "regrouped" not in warnings_of(path)


def seg2_keys(rows):
    words = small_survey()[1]
    return [
        {
            "SAMPLE_INTERVAL": 0.002,
            "CHANNEL_NUMBER": words[13][row],
            "SOURCE_LOCATION": f"{words[73][row] / 10} {words[77][row] / 10}",
            "RECEIVER_LOCATION": f"{words[81][row] / 10} {words[85][row] / 10}",
        }
        for row in rows
    ]


def test_several_shots_in_one_seg2_file(twin):
    path = write_seg2("all.sg2", small_survey()[0], seg2_keys(range(96)))
    same(picked(path), twin, np.arange(96), ["time_ms"])


def test_times_of_day_in_names_are_not_ffids():
    Path("day").mkdir()
    for name, rows in zip(("09-15", "10-40", "11-15"), np.arange(96).reshape(3, 32), strict=True):
        write_seg2(f"day/{name}.sg2", small_survey()[0][rows], seg2_keys(rows))
    assert [gather.ffid[0] for gather in api.read_gathers("day")] == [1, 2, 3]
    assert "share an FFID" in warnings_of("day")


@pytest.mark.parametrize("changed", [{9: 1}, {9: 0, 13: 0}])
def test_files_with_one_ffid_each_get_their_own_position(twin, changed):
    rows = [f"{row // 32 + 1},{row % 32 + 1},{twin['offset'][row]}\n" for row in range(96)]
    Path("geometry.csv").write_text("ffid,channel,offset\n" + "".join(rows))
    parts = np.arange(96).reshape(3, 32)
    folder = write_folder("day", parts, changed=dict.fromkeys(PLACES, 0) | changed)
    same(picked(folder, "input.geometry_csv=geometry.csv"), twin, np.arange(96), ["offset"])


def test_an_ffid_that_is_used_again_leaves_the_others():
    folder = write_folder(
        "day", np.arange(96).reshape(3, 32), changed={9: np.repeat([17, 18, 17], 32)}
    )
    assert [gather.ffid[0] for gather in api.read_gathers(folder)] == [17, 18, 117]


def test_calibration_samples_the_same_shots_in_any_order():
    traces, words, _ = small_survey(replace(SMALL, shots=20, stations=8))
    samples = []
    for shots in (np.arange(20), np.random.default_rng(0).permutation(20)):
        rows = np.arange(160).reshape(20, 8)[shots].ravel()
        own = {byte: np.broadcast_to(word, 160)[rows] for byte, word in words.items()}
        survey = open_survey(write_segy("a.sgy", traces[rows], own), api.Config())
        samples.append([batch.headers["ffid"][0] for batch in survey.sample()])
    assert samples[0] == samples[1]


def test_repeated_blows_are_stacked_but_not_with_opposite_ones():
    traces, random = small_survey()[0], np.random.default_rng(1)
    blows = traces + random.normal(size=(5, 96, 300)) * traces.std(axis=1, keepdims=True) / 2
    blows[4] *= -1
    blows[1, 3] = 0
    for number in range(15):
        rows = np.arange(32) + 32 * (number % 3)
        write(f"day/{number + 1}.sgy", rows, blows[number // 3], {9: number + 1})
    config = api.load_config(overrides={"input": {"stack_repeats": True}})
    gathers = {gather.ffid[0]: gather for gather in api.read_gathers("day", config)}
    assert gathers[2].traces == pytest.approx(blows[:4, 32:64].mean(axis=0), abs=1e-4)
    assert gathers[14].traces == pytest.approx(blows[4, 32:64], abs=1e-4)
    assert gathers[1].traces[3] == pytest.approx(blows[[0, 2, 3], 3].mean(axis=0), abs=1e-4)
    table = picked("day", "input.stack_repeats=true")
    assert table["ffid"].tolist() == np.repeat(range(1, 16), 32).tolist()
    time_ms = table["time_ms"].reshape(5, 96)
    np.testing.assert_array_equal(time_ms[0], time_ms[3])
    assert "dead" in table["flags"][96 + 3]


def blows_at_one_point(lags):
    """A file for each blow, whose arrivals are so many samples late."""
    traces = small_survey()[0]
    random = np.random.default_rng(2)
    for number, lag in enumerate(lags, 1):
        blow = np.roll(traces, lag, axis=1) + random.normal(0, 0.002, traces.shape)
        write(f"day/{number}.sgy", np.arange(32), blow, {9: number})
    said = fbpick("inspect", "day", "--set", "input.stack_repeats=true").stdout
    config = api.load_config(overrides={"input": {"stack_repeats": True}})
    return said, [gather.traces[:, 20:-20] for gather in api.read_gathers("day", config)]


@pytest.mark.parametrize("lags", [(0, 0, 0, -2), (-2, 0, 0, 0), (0, 9, 0, 0)])
def test_a_mistimed_blow_is_aligned_and_named(lags):
    said, stacks = blows_at_one_point(lags)
    odd = np.flatnonzero(lags)[0]
    assert f"FFID {odd + 1} ({2 * abs(lags[odd])} ms" in said
    for stack in stacks:
        assert stack == pytest.approx(small_survey()[0][:32, 20:-20], abs=0.006)


def test_two_blows_that_differ_in_time_stay_apart():
    said, stacks = blows_at_one_point((0, -2))
    assert "not stacked with them: FFID 2" in said
    assert stacks[0] == pytest.approx(small_survey()[0][:32, 20:-20], abs=0.012)


def shots_in_three_files(suffixes):
    traces = small_survey()[0]
    for shot in range(3):
        for suffix, gain in zip(suffixes, (0.3, -0.2, 1), strict=True):
            write(f"day/sp{101 + shot}{suffix}.sgy", np.arange(32) + 32 * shot, gain * traces, {})
    return picked("day")


def test_a_file_for_each_component_is_one_shot():
    table = shots_in_three_files(["_e", "_n", "_z"])
    assert table["ffid"].tolist() == np.repeat([101, 102, 103], 96).tolist()
    assert [len(gather) for gather in api.read_gathers("day")] == [96] * 3
    time_ms = table["time_ms"].reshape(3, 3, 32)
    np.testing.assert_array_equal(time_ms, time_ms[:, [2, 2, 2]])


def test_files_of_one_ffid_and_source_position_keep_the_ffid():
    table = shots_in_three_files("abc")
    assert table["ffid"].tolist() == np.repeat([101, 102, 103], 96).tolist()
