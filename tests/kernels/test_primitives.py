"""The vector functions and generators against NumPy and plain integers."""

import numba
import numpy as np
import pytest
import torch
from helpers import NEVER
from scipy import special, stats

from lit_anneal import Draw
from lit_anneal.kernels.primitives import arrays, signs, simd, vector_math, xoshiro
from lit_anneal.kernels.primitives.jit import allocating_kernel
from lit_anneal.kernels.primitives.threads import run_team
from lit_anneal.kernels.training import adam
from lit_anneal.neural.models.noise import uniforms


def test_elementary_functions():
    def evaluate(x, out):
        for at in range(0, len(x), 16):
            value = simd.load(x, at, 16)
            simd.store(out[0], at, vector_math.exp_negative(0.0 - value))
            simd.store(out[1], at, vector_math.log(value))
            rare, surprise = vector_math.bernoulli(value)
            simd.store(out[2], at, rare)
            simd.store(out[3], at, surprise)

    x = np.geomspace(1e-7, 29, 1600).astype(np.float32)
    out = np.empty((4, len(x)), np.float32)
    allocating_kernel(evaluate)(x, out)
    x = x.astype(np.float64)
    np.testing.assert_allclose(
        out, [np.exp(-x), np.log(x), special.expit(-x), np.log1p(np.exp(-x))], rtol=5e-6
    )


def test_the_table_and_the_mask_give_a_words_bits_as_signs():
    def expand(words, out):
        for k, word in enumerate(words):
            simd.store(out[0, k], 0, signs.look_up_signs(word))
            simd.store(out[1, k], 0, simd.where(simd.to_mask(word, 64), 1.0, -1.0))
            simd.store(out[2, k], 0, signs.signed(word, 1.0))

    words = np.random.default_rng(0).integers(0, 2**64, 500, np.uint64)
    out = np.empty((3, len(words), 64), np.float32)
    allocating_kernel(expand)(words, out)
    assert (out == [[1 if word >> k & 1 else -1 for k in range(64)] for word in words.tolist()]).all()


def test_a_store_that_keeps_some_lanes_is_not_a_masked_move():
    @numba.njit
    def halve_negatives(x):
        value = simd.load(x, 0, 16)
        simd.store(x, 0, simd.where(value > 0.0, value, value * 0.5))

    x = np.arange(-8, 8, dtype=np.float32)
    expected = np.where(x > 0, x, x / 2)
    halve_negatives(x)
    assert (x == expected).all()
    assert "maskmov" not in halve_negatives.inspect_asm(halve_negatives.signatures[0])


def test_xoshiro_matches_its_definition():
    def generate(words, out):
        state = xoshiro.load_random(words)
        for k in range(len(out)):
            value, state = xoshiro.next_random(state)
            simd.store(out[k], 0, value)

    def rotate(x, k):
        return (x << k | x >> 32 - k) % 2**32

    words, out = np.repeat(np.arange(1, 5, dtype=np.uint32), 16), np.empty((50, 16), np.uint32)
    allocating_kernel(generate)(words, out)
    s = [1, 2, 3, 4]
    for row in out:
        assert set(row) == {(rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32}
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotate(s[3], 11)


def test_counter_noise_is_uniform_and_uncorrelated_along_every_axis():
    draws = [[uniforms(Draw(64, seed, step), 4, 64, "cpu").numpy() for step in range(4)] for seed in range(4)]
    values = np.array(draws, np.float64)
    assert stats.kstest(values.ravel(), "uniform").pvalue > NEVER
    for axis in range(values.ndim):
        along = np.moveaxis(values, axis, 0)
        pairs = np.histogram2d(along[::2].ravel(), along[1::2].ravel(), 16, [[0, 1], [0, 1]])[0]
        assert stats.chisquare(pairs.ravel()).pvalue > NEVER


@pytest.mark.parametrize("members", [1, 3])
def test_adam_equals_torch(members):
    random = np.random.default_rng(0)
    state = (random.normal(size=77).astype(np.float32), np.zeros(77, np.float32), np.zeros(77, np.float32))
    weights = torch.tensor(state[0], requires_grad=True)
    optimizer = torch.optim.Adam([weights], 0.01)
    for step in range(1, 20):
        gradient = (random.normal(size=77) * np.geomspace(1e-9, 10, 77)).astype(np.float32)
        run_team(adam.update, members, adam.AdamState(*state), gradient, 0.01, step)
        weights.grad = torch.from_numpy(gradient)
        optimizer.step()
    np.testing.assert_allclose(state[0], weights.detach(), atol=2e-6)


def test_arrays_are_allocated_as_numpy_does():
    @numba.njit
    def allocate(n):
        return arrays.zeros((n, 3), np.int32), arrays.zeros(n, np.bool_), arrays.empty(n, np.float64)

    table, flags, scratch = allocate(5)
    np.testing.assert_array_equal(table, np.zeros((5, 3), np.int32), strict=True)
    np.testing.assert_array_equal(flags, np.zeros(5, bool), strict=True)
    assert (scratch.shape, scratch.dtype) == ((5,), np.float64)
    with pytest.raises(ValueError, match="negative"):
        allocate(-1)
