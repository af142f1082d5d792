"""The search's kernels against their plain twins, and against enumeration."""

import numpy as np
import pytest
from helpers import NEVER, retune, states
from kernels.search import plain
from scipy import stats

from lit_anneal.kernels.primitives.splitmix import new_stream
from lit_anneal.kernels.search.contraction import contract, find_blocks
from lit_anneal.kernels.search.graphs import from_bonds, settle
from lit_anneal.kernels.search.populations import copy_runs
from lit_anneal.kernels.search.recombination import pattern_of
from lit_anneal.kernels.search.reduction import reduce, restore
from lit_anneal.search.anneals import Annealer, state_of
from lit_anneal.search.elite import child_of
from lit_anneal.search.exhaustive import try_all_states

KINDS = {
    "gaussian": lambda random, n: random.normal(size=(n, n)),
    "ties": lambda random, n: random.choice([-1.0, 1.0], (n, n)),
    "uneven": lambda random, n: random.choice([-1, 1], (n, n)) * 10 ** random.uniform(-5, 5, (n, n)),
}


def random_matrix(kind, seed, n=12, degree=None):
    """With an isolated spin, and for odd seeds a hub such as the fields make."""
    random = np.random.default_rng(seed)
    present = random.random((n, n)) < (degree or random.uniform(2, 8)) / n
    present[:, -1] |= seed % 2 == 1
    upper = np.triu(KINDS[kind](random, n) * present, 1)
    upper[0] = 0
    return upper + upper.T


def slack(matrix):
    return 1e-14 * np.abs(matrix).sum()


@pytest.mark.parametrize("kind", KINDS)
def test_reduction_is_exact(kind):
    sizes = set()
    for seed in range(60):
        matrix = twin = random_matrix(kind, seed)
        smaller, trail = reduce(plain.as_graph(matrix))
        for site in trail.removed:
            twin = plain.remove(twin, site)
        reduced = plain.as_matrix(smaller)
        np.testing.assert_allclose(reduced, twin[np.ix_(trail.kept, trail.kept)], atol=slack(matrix))
        assert all(plain.remove(reduced, site) is None for site in range(len(reduced)))
        small, spins = states(len(reduced)), np.empty(12, np.int8)
        restore(trail, small[plain.energy(reduced, small).argmin()].astype(np.int8), spins)
        assert plain.energy(matrix, spins) <= plain.energy(matrix, states(12)).min() + slack(matrix)
        sizes.add(len(reduced))
    assert 0 in sizes and (max(sizes) > 4 or kind == "uneven")


def test_repeated_bonds_add_up_and_cancel():
    first, second = np.array([[0, 1, 2, 0, 3], [1, 0, 3, 2, 2]], np.int32)
    matrix = plain.as_matrix(graph := from_bonds(5, first, second, np.array([1.0, 2, 4, 7, -4])))
    assert (matrix[0, 1], matrix[2, 0], len(graph.value)) == (3, 7, 4) and (matrix == matrix.T).all()


def parents_of(matrix, seed, count):
    random = np.random.default_rng(seed)
    flips = np.where(random.random((count, len(matrix))) < 0.08, -1, 1)
    return (flips * random.choice([-1, 1], len(matrix)) * random.choice([-1, 1], (count, 1))).astype(np.int8)


@pytest.mark.parametrize("seed", range(10))
def test_blocks_and_contraction(seed):
    matrix = random_matrix("gaussian", seed, 60, 4)
    graph, parents, pattern = plain.as_graph(matrix), parents_of(matrix, seed, 32), np.empty(60, np.uint32)
    pattern_of(parents, np.arange(32), pattern)
    block, count, used = find_blocks(graph, pattern, 35)
    assert (block == plain.blocks(matrix, parents[:used])).all()
    assert count <= 35 < plain.blocks(matrix, parents[: used + 1]).max() + 1
    contracted = plain.as_matrix(contract(graph, parents[0], block, count))
    np.testing.assert_allclose(contracted, plain.contract(matrix, parents[0], block), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_child_is_the_best_mixture_of_two_parents_and_never_worse_than_many(kind):
    for seed in range(40):
        matrix = random_matrix(kind, seed, 40, 4)
        graph, parents = plain.as_graph(matrix), parents_of(matrix, seed, 2 + seed % 30)
        parents = parents[np.argsort(plain.energy(matrix, parents))]
        child = child_of(graph, list(parents), new_stream(seed))[0]
        block = plain.blocks(matrix, parents[:2])
        mixtures = states(block.max() + 1)[:, block] * parents[0] if block.max() < 14 else parents
        assert child.energy == pytest.approx(plain.energy(matrix, child.state), abs=slack(matrix))
        assert child.energy <= plain.energy(matrix, parents[0]) + slack(matrix)
        if len(parents) == 2:
            assert child.energy <= plain.energy(matrix, mixtures).min() + slack(matrix)


@pytest.mark.parametrize("n", [1, 5, 9, 10, 15])
@pytest.mark.parametrize("kind", KINDS)
def test_exhaustion_finds_the_optimum(kind, n, monkeypatch):
    monkeypatch.setattr("lit_anneal.search.exhaustive._STATES_PER_SLICE", 7)
    for seed in range(5):
        matrix = random_matrix(kind, seed, n, n)
        found = try_all_states(plain.as_graph(matrix), 2, lambda: True)
        assert found.energy == pytest.approx(plain.energy(matrix, states(n)).min(), abs=slack(matrix))


def test_settling_ends_in_a_local_minimum():
    matrix, spins = random_matrix("uneven", 1, 50), np.ones(50, np.int8)
    assert settle(plain.as_graph(matrix), spins) == pytest.approx(plain.energy(matrix, spins))
    assert (spins * (matrix @ spins) >= 0).all()


@pytest.mark.parametrize("is_dense", [False, True])
def test_sweeps_draw_what_plain_metropolis_draws(is_dense, monkeypatch):
    if is_dense:
        retune(monkeypatch, "search.anneals.DENSE", least_degree=0)
    matrix = random_matrix("gaussian", 1, 45, 12)
    annealer, stream, random = Annealer(plain.as_graph(matrix)), new_stream(1), np.random.default_rng(1)
    assert (annealer.table is not None) == is_dense
    ours = []
    for _ in range(100):
        bits = annealer.random_runs(stream)
        annealer.sweep(bits, 0.9, 0.9, 15, stream)
        ours += annealer.energies(bits).tolist()
    assert ours[-1] == pytest.approx(plain.energy(matrix, state_of(bits, 31)))

    def twin(level):
        spins, order = random.choice([-1, 1], (3200, 45)), range(45) if is_dense else annealer.rounded.site
        for _ in range(15):
            plain.sweep(matrix, spins, level * annealer.hottest * np.sqrt((matrix**2).sum(1)), order, random)
        return plain.energy(matrix, spins)

    assert stats.ks_2samp(ours, twin(0.9)).pvalue > NEVER > stats.ks_2samp(ours, twin(0.8)).pvalue


def test_a_hub_of_many_bonds_follows_their_sum():
    n, values = 100_001, np.random.default_rng(0).normal(0.05, 1, 100_000)
    leaves = np.arange(1, n, dtype=np.int32)
    annealer = Annealer(from_bonds(n, np.zeros(n - 1, np.int32), leaves, values))
    bits = annealer.random_runs(new_stream(0))
    assert annealer.anneal(bits, 0, new_stream(0)) == pytest.approx(-np.abs(values).sum())


def test_copying_runs():
    bits = np.random.default_rng(0).integers(0, 2**32, 50, np.uint32)
    expected = np.array([state_of(bits, run) for run in range(32)])
    expected[[31, 0]] = expected[[4, 30]]
    copy_runs(bits, np.array([4, 30]), np.array([31, 0]))
    assert (expected == [state_of(bits, run) for run in range(32)]).all()
