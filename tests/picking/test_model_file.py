"""Model files: what is refused, and how a run keeps track of its weights."""

import io
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fbpick
from fbpick.picking.network.model import (
    MOST_MODEL_BYTES,
    SHIPPED,
    Model,
    load_model,
    model_digest,
)
from tests import support


def rewritten(**changes):
    """The shipped file with some arrays replaced, or left out where they are None."""
    with np.load(SHIPPED) as arrays:
        arrays = {**arrays, **changes}
    buffer = io.BytesIO()
    np.savez(buffer, **{name: each for name, each in arrays.items() if each is not None})
    return buffer.getvalue()


def huge_claim():
    """An array whose header asks for terabytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive, archive.open("format.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    return buffer.getvalue()


def later_model(path, bins=1):
    """The shipped model, with the timing network's scores moved so many bins later."""
    model = load_model(SHIPPED)
    timing = dict(model.networks["timing"])
    order = np.r_[np.roll(np.arange(4), bins), 4:16]
    timing["head"] = timing["head"][..., order]
    timing["head_bias"] = timing["head_bias"][order]
    Path(path).write_bytes(
        Model(model.networks | {"timing": timing}, model.confidence, {}).to_bytes()
    )


def test_the_shipped_weights_are_small_plain_arrays_that_are_written_again_alike():
    assert SHIPPED.stat().st_size < 2_000_000
    with np.load(SHIPPED, allow_pickle=False) as arrays:
        assert all(each.dtype.kind in "fiu" for each in arrays.values())
    assert load_model(SHIPPED).to_bytes() == SHIPPED.read_bytes()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: b"trace,time_ms\n", "not an fbpick model"),
        (lambda: SHIPPED.read_bytes()[:500_000], "damaged"),
        (lambda: rewritten(format=None), "not an fbpick model"),
        (lambda: rewritten(**{"light-timing/stem": None}), "not an fbpick model"),
        (lambda: rewritten(format=np.array(2)), "format 2"),
        (lambda: rewritten(format=np.array(np.nan)), "not finite"),
        (lambda: rewritten(confidence=np.array([{}, {}], object)), "type object"),
        (lambda: rewritten(**{"event/stem": np.zeros((3, 3))}), "shape (3, 3)"),
        (lambda: rewritten(**{"timing/head_bias": np.full(16, np.inf)}), "not finite"),
        (lambda: rewritten(about=np.frombuffer(b"[" * 9000, np.uint8)), "damaged"),
        (huge_claim, "shape (1000000000000,)"),
        (lambda: bytes(MOST_MODEL_BYTES + 1), "over the limit"),
    ],
)
def test_a_damaged_or_foreign_model_is_refused_by_name(survey, content, cause):
    Path("house.npz").write_bytes(content())
    result = support.fbpick("run", survey, "--set", "pick.model=house.npz", status=2)
    assert "house.npz" in result.stderr
    assert cause in result.stderr
    assert not Path("survey.picks.csv").exists()


@pytest.mark.parametrize("name", ["absent.npz", "."])
def test_a_missing_model_is_refused(survey, name):
    result = support.fbpick("run", survey, "--set", f"pick.model={name}", status=2)
    assert "fbpick train" in result.stderr


@given(st.integers(0, SHIPPED.stat().st_size - 1) | st.integers(-6000, -1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_no_weight(place, change):
    content = bytearray(SHIPPED.read_bytes())
    content[place] ^= change
    path = Path(f"{place}-{change}.npz")
    path.write_bytes(content)
    try:
        model = load_model(path)
    except fbpick.ConfigError as error:
        assert path.name in str(error)
    else:
        assert model.to_bytes() == SHIPPED.read_bytes()


def recorded(output):
    return tomllib.loads(Path(f"{output}.run.toml").read_text())


def test_records_name_the_weights_and_like_carries_them_to_another_folder(survey, monkeypatch):
    later_model("house.npz")
    support.fbpick("run", survey, "-o", "usual.csv")
    support.fbpick("run", survey, "-o", "house.csv", "--set", "pick.model=house.npz")
    assert recorded("usual.csv")["run"]["model_digest"] == model_digest(SHIPPED)
    assert recorded("house.csv")["run"]["model_digest"] == model_digest(Path("house.npz"))
    house = Path("house.csv").read_bytes()
    assert house != Path("usual.csv").read_bytes()
    Path("elsewhere").mkdir()
    Path("mine.toml").write_text('[pick]\nmodel = "house.npz"\n')
    monkeypatch.chdir("elsewhere")
    support.fbpick("run", survey, "-o", "like.csv", "--like", "../house.csv")
    support.fbpick("run", survey, "-o", "config.csv", "--config", "../mine.toml")
    assert Path("like.csv").read_bytes() == Path("config.csv").read_bytes() == house


def test_resume_refuses_once_the_model_has_changed(survey):
    later_model("house.npz")
    command = "run", survey, "--resume", "--set", "pick.model=house.npz"
    support.fbpick(*command)
    assert "already picked" in support.fbpick(*command).stderr
    later_model("house.npz", bins=2)
    assert "--overwrite" in support.fbpick(*command, status=1).stderr


def test_workers_pick_with_the_model(survey):
    pytest.importorskip("distributed")
    later_model("house.npz")
    support.fbpick("run", survey, "-o", "here.csv", "--set", "pick.model=house.npz")
    options = "--set", "pick.model=house.npz", "--scheduler", "local", "--threads", 1
    support.fbpick("run", survey, "-o", "there.csv", *options)
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()


def test_picking_imports_no_learning_library(survey):
    later_model("house.npz")
    code = f"""
import sys, fbpick
fbpick.run({str(survey)!r}, config=fbpick.load_config(None, {{"pick.model": "house.npz"}}))
print([name for name in sys.modules if name.startswith(("jax", "optax", "fbpick.training"))])"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
