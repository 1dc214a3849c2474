"""Damaged files end in picks or in an fbpick error, with every array access checked."""

import gzip
import os
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fbpick
from tests.support import ROOT, small_survey, trace_records, write_seg2, write_segy

IS_CHECKED = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
checked = pytest.mark.skipif(not IS_CHECKED, reason="runs in a process with bounds checks")
BYTES = st.one_of(
    st.binary(min_size=1, max_size=4),
    st.sampled_from([b"\0\0", b"\xff\xff", b"\x7f\xff\xff\xff", b"\2\0"]),
)
BINARY_WORDS = [3212, 3216, 3220, 3224, 3254, 3268, 3272, 3500, 3504, 3506, 3520, 3528]
TRACE_WORDS = [8, 12, 28, 36, 68, 70, 72, 80, 88, 108, 114, 116, 214, 240, 300]


@pytest.mark.skipif(IS_CHECKED, reason="this is that process")
def test_with_bounds_checks():
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", __file__]
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run(
        command, env=environment, cwd=ROOT, capture_output=True, text=True, timeout=480
    )
    assert done.returncode == 0, done.stdout[-5000:]
    assert "5 passed" in done.stdout


@checked
def test_a_read_out_of_bounds_is_caught():
    from fbpick.kernels.tiles import tiles_to_traces

    tiles = np.zeros((1, 8, 16), np.float32)
    with pytest.raises(IndexError):
        tiles_to_traces(tiles, 0, np.zeros((8, 8), np.float32))


def clean_file(kind):
    traces, words, _ = small_survey()
    if kind == "su":
        return trace_records(traces, words, "<").tobytes()
    if kind == "gz":
        return gzip.compress(clean_file("sgy"), mtime=0)
    if kind == "uneven":
        return clean_file("sgy") + trace_records(traces[:, :200], words).tobytes()
    if kind == "extended":
        binary = {3501: ("H", 0x0200), 3507: ("i", 1), 3529: ("i", -1)}
        named = words | {473: 0x53454730, 477: 0x30303031}  # SEG00001
        return write_segy("clean", traces, named, binary=binary, extra_headers=1).read_bytes()
    if kind == "dat":
        keys = [{"SAMPLE_INTERVAL": 0.002, "DELAY": 0, "RECEIVER_LOCATION": x} for x in range(32)]
        return write_seg2("clean", traces[:32], keys).read_bytes()
    return write_segy("clean", traces, words, code=1).read_bytes()


def run_within_memory(path, config):
    fbpick.run(path, "out.csv", config=config, overwrite=True)  # compiles what is needed
    tracemalloc.start()
    try:
        fbpick.run(path, "out.csv", config=config, overwrite=True)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@checked
@settings(max_examples=150)
@given(st.sampled_from(["sgy", "su", "dat"]), st.sampled_from(["picking", "wong2014"]), st.data())
def test_mutated_headers(kind, preset, data):
    content = bytearray(clean_file(kind))
    start = 3600 if kind == "sgy" else 0
    places = [start + 1440 * trace + word for trace in (0, 1, 40, 95) for word in TRACE_WORDS]
    where = st.integers(0, 320) if kind == "dat" else st.sampled_from(places + BINARY_WORDS * 4)
    for place, new in data.draw(st.lists(st.tuples(where, BYTES), min_size=1, max_size=4)):
        content[place : place + len(new)] = new
    Path(f"bad.{kind}").write_bytes(content)
    with suppress(fbpick.FbpickError):
        run_within_memory(f"bad.{kind}", preset)


@checked
@settings(max_examples=60)
@given(st.sampled_from(["gz", "uneven", "extended"]), st.booleans(), st.data())
def test_mutated_gzip_lengths_and_extensions(kind, is_packed_after, data):
    content = bytearray(clean_file(kind))
    places = {
        "gz": [*range(40), len(content) // 2, *range(len(content) - 8, len(content))],
        "uneven": [3600 + 1440 * trace + word for trace in (0, 1, 95, 96) for word in (114, 116)],
        "extended": [*BINARY_WORDS, 3512, *range(3840, 4000, 4)],
    }[kind]
    changes = st.lists(st.tuples(st.sampled_from(places), BYTES), min_size=1, max_size=4)
    for place, new in data.draw(changes):
        content[place : place + len(new)] = new
    Path("bad.sgy").write_bytes(gzip.compress(content, 1) if is_packed_after else content)
    with suppress(fbpick.FbpickError):
        run_within_memory("bad.sgy", "picking")


@checked
@settings(max_examples=60)
@given(st.sampled_from(["sgy", "su", "dat", "gz", "uneven", "extended"]), st.floats(0, 1))
def test_cut_files(kind, share):
    content = clean_file(kind)
    Path(f"bad.{kind}").write_bytes(content[: int(share**3 * len(content))])
    with suppress(fbpick.FbpickError):
        run_within_memory(f"bad.{kind}", fbpick.load_config(None, {"input.allow_cut": True}))


@checked
@settings(max_examples=250)
@given(
    st.integers(0, 999),
    st.integers(1, 40),
    st.sampled_from([1, 2, 7, 15, 16, 17, 60, 300]),
    st.fixed_dictionaries(
        {},
        optional={
            "pick.period_ms": st.sampled_from([1e-3, 3, 30, 300, 1e7]),
            "pick.method": st.sampled_from(["sta-lta", "std", "ier", "aic"]),
            "pick.arrivals": st.just(3),
            "input.components": st.just("interleaved"),
            "pick.phase": st.just("trough"),
            "pick.wavelet": st.just("zero-phase"),
            "pick.window_ms": st.sampled_from([1e-3, 1e7]),
            "condition.hum_hz": st.sampled_from([1e-3, 50, 1e6]),
            "corridor.shape": st.sampled_from(["hyperbola", "none", "path", "median"]),
            "corridor.width_ms": st.sampled_from([1e-3, 1e7]),
            "corridor.min_time_ms": st.sampled_from([-1e6, 50, 1e6]),
            "corridor.min_velocity_m_s": st.sampled_from([1, 1e6]),
        },
    ),
)
def test_wild_samples_and_settings(seed, count, samples, overrides):
    random = np.random.default_rng(seed)
    traces = small_survey()[0][:count, :samples]
    for value in (0, np.nan, np.inf, 3e38, 1e-44):
        traces[random.random(count) < 0.08, : random.integers(samples + 1)] = value
    offset = random.choice([0, 10, 1e9, np.nan], count) if seed % 2 else np.arange(count) * 25.0
    gather = fbpick.Gather(
        traces,
        2.0,
        offset=offset,
        delay_ms=random.choice([0, 0, 0, -30000], count) * (seed % 3 == 0),
    )
    picks = fbpick.pick(gather, fbpick.load_config(None, overrides))
    assert (np.isnan(picks.time_ms) == (picks.status == "none")).all()
    assert np.isfinite(picks.uncertainty_ms[picks.status != "none"]).all()
