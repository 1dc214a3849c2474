"""The API's functions for tables give what the commands give, warnings included."""

import json
from pathlib import Path

import numpy as np
import pytest

import fbpick
from fbpick.examples import synthetic
from tests.support import fbpick as command
from tests.support import read_table, small_survey, write_segy


@pytest.mark.parametrize("name", ["p.csv", "p.parquet"])
def test_read_picks_gives_the_tables_columns(survey, name):
    config = fbpick.load_config(None, {"output.extrema": True, "input.length_unit": "ft"})
    for output in {"p.csv", name}:
        fbpick.run(survey, output, config=config)
    table = fbpick.read_picks(name)
    assert table.length_unit == "ft"
    assert table.columns["ffid"].dtype == np.int64
    np.testing.assert_equal(table.columns, read_table("p.csv"))


def test_read_picks_warns_of_a_guessed_unit(caplog):
    Path("p.csv").write_text("trace,offset,time_ms\n0,5,12\n")
    assert fbpick.read_picks("p.csv").columns["status"].tolist() == ["good"]
    assert "taken as metres" in caplog.text


def test_apply_table_writes_what_the_command_writes(survey):
    Path("p.csv").write_text("trace,time_ms\n3,50\n")
    command("apply", "p.csv", survey, "-o", "a.sgy")
    assert fbpick.apply_table("p.csv", survey, "b.sgy").applied == 1
    assert Path("a.sgy").read_bytes() == Path("b.sgy").read_bytes()
    with pytest.raises(fbpick.ConfigError, match="where to write"):
        fbpick.apply_table("p.csv", survey)


def test_compute_statics_gives_what_the_command_gives(caplog):
    design = synthetic.Design(shots=4, lines=1, stations=36, samples=300, bad_share=0)
    synthetic.write_segy(Path("s.sgy"), (shot for shot, _ in synthetic.shots(design)))
    settings = {"input.length_unit": "ft", "pick.shift_ms": 1}
    fbpick.run("s.sgy", "p.csv", config=fbpick.load_config(None, settings))
    options = ("--datum", 200, "--weathering-velocity", 900, "--json")
    printed = command("statics", "p.csv", "-o", "a.csv", *options).stdout
    statics = fbpick.compute_statics("p.csv", "b.csv", datum=200, weathering_velocity=900)
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert statics.summary == json.loads(printed)
    assert statics.length_unit == "ft"
    assert np.isfinite(statics.columns["static_ms"]).sum() == 40
    assert "pick.shift_ms = 1" in caplog.text
    assert fbpick.apply_table("b.csv", "s.sgy", "out.sgy").without_static["source"] == 0
    with pytest.raises(fbpick.ConfigError, match=r"weathering_velocity cannot be 0\.9"):
        fbpick.compute_statics("p.csv", weathering_velocity=0.9)


def test_a_polarity_taken_from_another_survey_is_checked(survey, caplog):
    traces, words, _ = small_survey()
    write_segy("reversed.sgy", -traces, words)
    fbpick.run(survey, "a.csv")
    alike = fbpick.load_config(like="a.csv")
    fbpick.run("reversed.sgy", "b.csv", config=alike)
    for gather in fbpick.read_gathers("reversed.sgy", alike):
        fbpick.pick(gather)
    command("run", "reversed.sgy", "--like", "a.csv", "-o", "c.csv")
    assert caplog.text.count("its arrivals look") == 3
    chosen = fbpick.load_config(None, {"pick.polarity": alike.pick.polarity}, like="a.csv")
    fbpick.run("reversed.sgy", "d.csv", config=chosen)
    assert caplog.text.count("its arrivals look") == 3


def test_the_record_of_a_guided_run_is_not_repeated_in_silence(survey, caplog):
    Path("mine.csv").write_text("trace,time_ms\n3,50\n")
    fbpick.run(survey, "a.csv", guide="mine.csv")
    fbpick.run(survey, "b.csv", config="a.csv.run.toml")
    assert "is of a guided run" in caplog.text
