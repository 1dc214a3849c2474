"""The headers' sweep and correlation words decide the wavelet only where they are believable."""

import json
from pathlib import Path

import numpy as np
import pytest

from fbpick import Config, load_config
from fbpick.survey.survey import open_survey
from fbpick.tables.lobe import followed_lobe
from tests.support import SHARED, fbpick, needs_shared, small_survey, write_segy

NOTHING = (0, 0, 0, 0)


def swept(binary=NOTHING, trace=NOTHING, order=">", name="in.sgy"):
    """Each header's words are: correlated, start, end and length."""
    traces, words, _ = small_survey()
    places = zip((3249, 3233, 3235, 3237), binary, strict=True)
    path = write_segy(name, traces, words, order, binary={b: ("H", value) for b, value in places})
    data = np.fromfile(path, np.uint8)
    rows = np.broadcast_to(trace, (len(traces), 4)).astype(order + "u2", order="C")
    data[3600:].reshape(len(traces), -1)[:, 124:132] = rows.view(np.uint8)
    data.tofile(path)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("binary", "trace", "is_correlated", "is_warned"),
    [
        (NOTHING, NOTHING, False, False),
        ((2, 8, 80, 12000), NOTHING, True, False),
        ((0, 80, 8, 40000), NOTHING, True, False),
        ((0, 8, 80, 12), NOTHING, True, False),
        ((2, 8, 80, 0), NOTHING, True, False),
        (NOTHING, (0, 8, 80, 12000), True, False),
        ((2, 0, 0, 0), (2, 0, 0, 0), True, False),
        ((2, 0, 0, 0), NOTHING, False, False),
        ((1, 0, 0, 0), (1, 0, 0, 0), False, False),
        ((1, 8, 80, 12000), NOTHING, False, True),
        ((0, 8, 80, 12000), (1, 0, 0, 0), False, True),
        ((2, 8, 80, 12000), (1, 0, 0, 0), False, False),
        ((0, 8, 80, 0), NOTHING, False, False),
        ((0, 1, 2, 3), (8224,) * 4, False, False),
        ((0, 10, 900, 8000), NOTHING, False, False),
        (NOTHING, np.arange(96)[:, None] + [3, 8, 200, 9000], False, False),
        (NOTHING, [(1, 0, 0, 0)] * 6 + [(2, 8, 80, 9000)] * 90, True, False),
    ],
)
def test_what_is_believed(binary, trace, is_correlated, is_warned, order):
    survey = open_survey(swept(binary, trace, order), Config())
    assert survey.is_correlated == is_correlated
    assert any("not correlated" in w for w in survey.sources[0].findings.warnings) == is_warned


def test_a_folder_follows_most_of_its_traces():
    Path("day").mkdir()
    for number, binary in enumerate([(2, 8, 80, 9000), NOTHING, (2, 8, 80, 9000)]):
        swept(binary, name=f"day/{number}.sgy")
        assert open_survey(Path("day"), Config()).is_correlated == (number != 1)


def test_a_run_uses_the_headers_unless_told_otherwise():
    path = swept((2, 8, 80, 12000))
    result = fbpick("run", path, "--json")
    parameters = json.loads(result.stdout)["files"][0]["parameters"]
    assert list(parameters.items())[8] == ("pick.wavelet", "zero-phase")
    assert "picks follow the central" in result.stderr
    causal = load_config(None, {"pick.wavelet": "causal"})
    assert open_survey(path, causal).resolve(causal).pick.wavelet == "causal"


@needs_shared
def test_an_air_gun_line_marked_as_correlated_is_not_believed():
    path = SHARED / "formats/files/segyio_viking_small.segy"
    assert not open_survey(path, Config()).is_correlated


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("coherent onset causal negative", "the onset of the first, negative lobe"),
        ("coherent peak causal positive", "the peak of the first, positive lobe"),
        ("coherent trough causal positive", "the trough after the first, positive lobe"),
        ("coherent trough causal mixed", "the first trough after the onset"),
        ("coherent onset zero-phase negative", "the central trough of a zero-phase wavelet"),
        ("coherent peak zero-phase negative", "the peak after the central trough of a"),
        ("aic onset causal positive", "the onset of each trace's energy"),
    ],
)
def test_the_lobe_in_words(settings, words):
    assert followed_lobe(*settings.split()).startswith(words)
