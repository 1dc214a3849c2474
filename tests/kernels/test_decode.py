import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbpick.io.samples import to_ibm
from fbpick.traces.batch import Samples, decoded


def ibm_samples(words, swapped=False):
    words = np.resize(np.array(words, np.uint32), (1, max(len(words), 16)))
    stored = words.byteswap() if swapped else words
    stored.flags.writeable = False
    return words, Samples(stored, 0, words.shape[1], True, swapped)


@given(st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=70), st.booleans())
def test_ibm_words_equal_the_formula(words, swapped):
    words, samples = ibm_samples(words, swapped)
    size = (words & 0xFFFFFF) / 2.0**24 * 16.0 ** ((words >> 24 & 0x7F).astype(int) - 64)
    with np.errstate(over="ignore"):
        expected = np.where(words >> 31, -size, size).astype(np.float32)
    np.testing.assert_allclose(decoded(samples), expected, rtol=0, atol=2e-45)


def test_unnormalised_word():
    assert decoded(ibm_samples([0x42010000])[1])[0, 0] == 1.0


@pytest.mark.parametrize("scale", [1e-11, 1, 1e9])
def test_ibm_encoding_round_trips(scale):
    values = (np.random.default_rng(0).normal(size=200) * scale).astype(np.float32)
    np.testing.assert_allclose(decoded(ibm_samples(to_ibm(values))[1])[0], values, rtol=5e-7)
