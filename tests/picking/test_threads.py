"""Parallel kernels give the serial bytes, and small inputs do not wait for them."""

import importlib
import pkgutil
from collections import Counter
from pathlib import Path

import pytest

import fbpick
from fbpick.config.load import presets
from fbpick.examples import synthetic
from fbpick.kernels import jit
from tests.support import small_survey, write_segy


def parallel_cells():
    """For each `jit.kernel`, the closure cell that holds the maker of its parallel dispatcher."""
    cells = {}
    for module in pkgutil.walk_packages(fbpick.__path__, "fbpick."):
        if module.name.split(".")[1] in ("kernels", "picking", "denoising"):
            for value in vars(importlib.import_module(module.name)).values():
                code = getattr(value, "__code__", None)
                if code and code.co_filename == jit.__file__ and "parallel" in code.co_freevars:
                    cells[value] = value.__closure__[code.co_freevars.index("parallel")]
    return cells


@pytest.fixture
def parallel_calls(monkeypatch):
    """Counts the calls of each parallel dispatcher, on a machine that seems to have two cores."""
    calls = Counter()

    def counted(make):
        def spy():
            calls[make()] += 1
            return make()

        return spy

    for cell in parallel_cells().values():
        monkeypatch.setattr(cell, "cell_contents", counted(cell.cell_contents))
    monkeypatch.setattr("fbpick.api.available_threads", lambda: 2)
    return calls


def as_bytes(picks):
    names = ("time_ms", "snr_db", "uncertainty_ms", "confidence", "status", "flags")
    columns = {name: getattr(picks, name) for name in names} | dict(picks.extra)
    return {
        name: column.tobytes() if column.dtype.kind == "f" else column.tolist()
        for name, column in columns.items()
    }


@pytest.mark.parametrize("preset", presets())
def test_parallel_kernels_give_the_serial_bytes(preset, parallel_calls, monkeypatch):
    gather = next(synthetic.shots(synthetic.Design()))[0]
    serial = fbpick.pick(gather, preset)
    assert set(serial.status) != {"none"}
    assert not parallel_calls

    monkeypatch.setattr(jit, "WORTH_THREADS", 0)
    assert as_bytes(fbpick.pick(gather, preset)) == as_bytes(serial)
    is_coherent = fbpick.load_config(preset).pick.method == "coherent"
    expected = {"condition_tiles", "measure_snr", "run_lines" if is_coherent else "pick"}
    assert expected <= {dispatcher.__name__ for dispatcher in parallel_calls}
    for dispatcher in parallel_calls:
        assert dispatcher.targetoptions["parallel"]
        assert dispatcher.signatures


@pytest.mark.parametrize("kind", ["file", "gather"])
def test_24_traces_compile_and_load_no_parallel_kernel(kind, parallel_calls, monkeypatch):
    design = synthetic.Design(shots=1, lines=1, stations=24, samples=4000)
    path = write_segy("in.sgy", *small_survey(design)[:2])

    def pick():
        if kind == "gather":
            return as_bytes(fbpick.pick(next(synthetic.shots(design))[0]))
        fbpick.run(path, "out.csv", overwrite=True, threads=2)
        return Path("out.csv").read_bytes()

    serial = pick()
    assert not parallel_calls
    # Only the threshold kept them out.
    monkeypatch.setattr(jit, "WORTH_THREADS", 0)
    assert pick() == serial
    assert parallel_calls
