import numba
import numpy as np
import pytest

from fbpick.kernels import simd as v


def every_operation(floats, words, out):
    a, b, bits = v.load(floats, 0, 1), v.load(floats, 1, 0), v.load(words, 0, 0)
    v.store(out, 0, 0, (a + b) * 2.0 - 1.0 / v.root(v.magnitude(b)))
    v.store(
        out, 1, 0, v.where((a > b) | ((a <= 0.0) & (b == b)), v.larger(a, 0.1), v.smaller(a, b))
    )
    v.store(out, 2, 0, v.to_float32(v.to_float64(a) * v.to_float64(b)) + v.lane_numbers())
    v.store(out, 3, 0, v.to_float32((v.swap_bytes(bits) >> 9) & 0xFFFF))
    v.store(out, 4, 0, v.from_bits(v.bits_of(a) | 0x80000000))
    v.store(out, 5, 0, v.splat(v.total(a)) + v.largest(b))
    v.store(out, 6, 0, v.largest_up_to(a))
    v.store(out, 7, 0, v.largest_from(b))
    v.transpose_block(floats, 1, 3, out, 8, 2)


def test_compiled_operations_equal_their_numpy_bodies():
    random = np.random.default_rng(0)
    floats = random.normal(size=(9, 17)).astype(np.float32)
    words = random.integers(0, 2**32, (1, 16), np.uint32)
    plain, compiled = np.zeros((2, 16, 16), np.float32)
    every_operation(floats, words, plain)
    numba.njit(every_operation)(floats, words, compiled)
    np.testing.assert_allclose(compiled, plain, rtol=1e-5, atol=1e-6)


def test_gathered_words_keep_their_bits():
    random = np.random.default_rng(0)
    words = random.integers(0, 2**32, (20, 50), np.uint32)
    places = (random.integers(0, 20, 16), random.integers(0, 30, 16), 4)
    plain, compiled = np.zeros((2, 19, 16), np.float32)
    v.gather_words(words, *places, plain, 3)
    gather = numba.njit(boundscheck=True)(lambda *arguments: v.gather_words(*arguments))
    gather(words, *places, compiled, 3)
    assert plain.view(np.uint32)[3:].all()
    np.testing.assert_array_equal(compiled.view(np.uint32), plain.view(np.uint32))


def test_loads_are_bounds_checked_on_request():
    load = numba.njit(boundscheck=True)(lambda array, column: v.total(v.load(array, 0, column)))
    array = np.ones((2, 20), np.float32)
    assert load(array, 4) == 16
    with pytest.raises(IndexError):
        load(array, 5)
