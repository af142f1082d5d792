import numpy as np
import pytest

from lit_anneal.measure.accumulator import Accumulator


def accumulator(stored):
    return Accumulator(stored, stored[:1], stored[1:], np.array([0, 1, 2]))


@pytest.mark.parametrize("offset", [-1e5, 0, 1e5])
def test_sums_do_not_depend_on_chunks_resumes_or_the_size_of_the_weights(offset):
    log_weights = np.random.default_rng(0).normal(0, 3, 60)
    log_weights[:7] = -np.inf
    stored = np.array([-np.inf, 0, 0, 0])
    for chunk in np.split(log_weights, [5, 20, 21]):
        stored = stored.copy()  # as a checkpoint does
        weights = accumulator(stored).relative_weights(chunk + offset)
        stored[1:] += [len(weights), weights.sum(), (weights**2).sum()]
    expected = np.exp(log_weights - log_weights.max())
    assert stored[0] == pytest.approx(log_weights.max() + offset)
    assert stored[1:] == pytest.approx([60, expected.sum(), (expected**2).sum()])
