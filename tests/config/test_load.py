import tomllib
from pathlib import Path

import pytest

import fbpick
from fbpick.config.load import presets
from fbpick.config.schema import as_tables
from tests.support import SAVED_FORMS

TEXT = '[pick]\nphase = "trough"\nperiod_ms = 12.5\n\n[fill]\ninterpolate = false\n'


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_config_as_people_save_it(form):
    Path("c.toml").write_bytes(SAVED_FORMS[form](TEXT))
    settings = {"pick.phase": "trough", "pick.period_ms": 12.5, "fill.interpolate": False}
    assert fbpick.load_config("c.toml") == fbpick.load_config(None, settings)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("12.5", "12,5", "with a point"),
        ('"trough"', "\u201ctrough\u201d", "straight quotes"),
        ("[pick]", "My settings\n[pick]", "start any other line with #"),
        ("period_ms", "perod_ms", "Did you mean pick.period_ms"),
        ("trough", "trugh", "Did you mean trough"),
        ("12.5", "-1", "a number above 0"),
    ],
)
def test_a_bad_config_is_explained(old, new, cause):
    Path("c.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(fbpick.ConfigError, match=f"c.toml.*{cause}"):
        fbpick.load_config("c.toml")


def test_the_picking_preset_lists_every_key_at_its_default():
    assert fbpick.load_config("picking") == fbpick.Config()
    listed = tomllib.loads(presets()["picking"].read_text())
    every = as_tables(fbpick.Config())
    assert {name: set(listed[name]) for name in listed} == {
        name: set(every[name]) for name in every
    }
