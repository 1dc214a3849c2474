import itertools
from pathlib import Path

import numpy as np
import pytest

import fbpick as package
from benchmarks.downhole import P_MS, event
from fbpick.denoising.alignment import align_traces, common_parts
from tests.support import fbpick, write_segy

SIZES = np.linspace(0.6, 1.5, 12) * np.where(np.arange(12) == 4, -1, 1)
MADE = event(2.5, 0, sizes=SIZES)


def samples(path):
    return np.concatenate([gather.traces for gather in package.read_gathers(path)])


def denoise(*options, status=0):
    return fbpick(
        "denoise",
        "in.sgy",
        "-o",
        "s.sgy",
        "--noise",
        "n.sgy",
        "--config",
        "microseismic",
        *options,
        status=status,
    )


def write(traces=MADE.gather.traces, **more):
    return write_segy(
        "in.sgy", traces, {9: 1, 13: np.arange(len(traces)) + 1, 237: 77}, interval_us=500, **more
    )


@pytest.mark.parametrize("align", ["picks", "variance"])
@pytest.mark.parametrize("method", ["separate", "average"])
@pytest.mark.parametrize(("group", "least_db"), [([], 8.5), (["--neighbours", 2], 5)])
def test_the_signal_is_cleaner(align, method, group, least_db):
    write()
    denoise("--align", align, "--method", method, *group)
    signal = samples("s.sgy")
    gain = np.sum((MADE.gather.traces - MADE.clean) ** 2) / np.sum((signal - MADE.clean) ** 2)
    assert 10 * np.log10(gain) > least_db
    if method == "separate":
        np.testing.assert_allclose(
            np.sum(signal * MADE.clean, 1) / np.sum(MADE.clean**2, 1), 1, atol=0.12
        )


@pytest.mark.parametrize(("code", "order"), [(1, ">"), (5, "<"), (3, ">")])
def test_the_parts_add_up_and_headers_are_kept(code, order):
    traces = MADE.gather.traces * 1000
    traces[7] = 0
    path = write(traces, code=code, order=order)
    denoise()
    np.testing.assert_allclose(samples("s.sgy") + samples("n.sgy"), samples(path), atol=5e-3)
    assert not samples("s.sgy")[7].any()
    old, new = (np.frombuffer(Path(name).read_bytes(), np.uint8) for name in ("in.sgy", "s.sgy"))
    assert np.flatnonzero(old[:3600] != new[:3600]).tolist() == [3225] * (code == 3)
    np.testing.assert_array_equal(*(data[3600:].reshape(12, -1)[:, :240] for data in (old, new)))


def test_refusals_leave_nothing():
    original = write().read_bytes()
    assert (
        "also an input"
        in fbpick("denoise", "in.sgy", "-o", "in.sgy", "--overwrite", status=2).stderr
    )
    assert (
        "different files"
        in fbpick("denoise", "in.sgy", "-o", "s.sgy", "--noise", "s.sgy", status=2).stderr
    )
    assert (
        "no/n.sgy"
        in fbpick("denoise", "in.sgy", "-o", "s.sgy", "--noise", "no/n.sgy", status=1).stderr
    )
    assert [path.name for path in Path().iterdir()] == ["in.sgy"]
    assert Path("in.sgy").read_bytes() == original


def test_the_search_finds_the_least_variance_of_all_shifts():
    rows = MADE.gather.traces[:3]
    start, length = int(P_MS[0] * 2) - 20, 112

    def variance(starts):
        windows = np.array([row[at : at + length] for row, at in zip(rows, starts, strict=True)])
        return np.var(windows / np.linalg.norm(windows, axis=1, keepdims=True), axis=0).sum()

    best = min(itertools.product([start], *[range(start - 20, start + 20)] * 2), key=variance)
    starts = np.full(3, float(start))
    align_traces(rows, starts, length, 20.0, 3, True, np.empty(3))
    np.testing.assert_allclose(starts - starts[0], np.subtract(best, start), atol=1)


@pytest.mark.parametrize("is_projected", [False, True])
def test_common_parts_equal_the_formula(is_projected):
    random = np.random.default_rng(0)
    rows = np.pad(random.normal(size=(6, 48)), ((0, 0), (80, 80))).astype(np.float32)
    starts, gains, out = (
        random.integers(0, 9, 6),
        random.uniform(0.5, 2, 6),
        np.empty((6, 48), np.float32),
    )
    common_parts(rows, 80, starts.astype(float), gains, 1, is_projected, 48, out)
    for row in range(6):
        group = range(max(row - 1, 0), min(row + 2, 6))
        mean = np.mean([np.roll(rows[j] * gains[j], starts[row] - starts[j]) for j in group], 0)[
            80:128
        ]
        size = rows[row, 80:128] @ mean / (mean @ mean) if is_projected else 1 / gains[row]
        np.testing.assert_allclose(out[row], size * mean, atol=1e-4)
