"""Each kernel for sums of factors against its plain twin."""

import itertools

import numpy as np
import pytest
import torch
from helpers import NEVER, TableModel, chi_square, instance

import lit_anneal
from lit_anneal import Draw
from lit_anneal.factor_graphs import ordering
from lit_anneal.factor_graphs.buckets import Buckets, Term
from lit_anneal.factor_graphs.chains import FactorChains, FactorLandscape
from lit_anneal.factor_graphs.minibuckets import MiniBuckets
from lit_anneal.factor_graphs.ordering import find_ordering, neighbours
from lit_anneal.factor_graphs.propagation import is_contradictory, propagated
from lit_anneal.kernels.factors import walk
from lit_anneal.kernels.factors.ordering import min_fill
from lit_anneal.kernels.primitives.splitmix import new_stream
from lit_anneal.measure.marginals import Tally
from lit_anneal.neural.models.tables.ansatz import Tables
from lit_anneal.problems.factors.terms import as_factors
from lit_anneal.search.factors.space import FactorSpace
from lit_anneal.search.factors.weighting import new_walker, scored


def test_a_term_is_spread_over_a_table_and_collected_from_it():
    model, random = TableModel(0, 9, 4), np.random.default_rng(0)
    buckets, scope = Buckets(model.problem.hamiltonian, np.arange(9)), tuple(range(9))
    parts = [random.normal(size=[model.sizes[v] for v in own]) for own in itertools.combinations(scope, 2)]
    terms = [buckets.as_term(own, part) for own, part in zip(itertools.combinations(scope, 2), parts)]
    terms.append(Term((1, 4), (1, -1), 3, 0.5, np.arange(8.0) ** 2))
    expected = sum(part[tuple(model.states[:, term.scope].T)] for term, part in zip(terms, parts))
    table = buckets.sum(scope, terms)
    np.testing.assert_allclose(
        table.ravel(), expected + 0.5 * (3 + model.states[:, 1] - model.states[:, 4]) ** 2
    )
    plain = table.reshape(model.sizes).sum((0, 1, 3, 4, 5, 6, 8))
    np.testing.assert_allclose(buckets.marginal(scope, table, (2, 7)), plain.ravel())


@pytest.mark.parametrize("seed", range(3))
def test_each_greedy_step_adds_the_fewest_edges(seed):
    graph = neighbours(instance("ksat", 40, seed, density=1.2).hamiltonian)
    rows = (graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    near = dict(enumerate(map(set, np.split(graph.indices, graph.indptr[1:-1]))))
    for variable, width in zip(*min_fill(*rows, np.ones(40), np.zeros(40), 48, 1e9)):
        fills = {
            v: sum(b not in near[a] for a, b in itertools.combinations(own, 2)) for v, own in near.items()
        }
        assert fills[variable] == min(fills.values()) and width == len(near[variable]) + 1
        for other in (own := near.pop(variable)):
            near[other] = (near[other] | own) - {other, variable}


@pytest.mark.parametrize(("kind", "size", "width"), [("ea", 14, 15), ("sk", 70, 70), ("chain", 500, 2)])
def test_the_order_has_the_known_width(kind, size, width):
    assert find_ordering(as_factors(instance(kind, size).hamiltonian), 1e5).bits == pytest.approx(width)


def test_a_large_model_is_ordered_whole_only_if_a_part_of_it_is_narrow(monkeypatch):
    sizes = []
    monkeypatch.setattr(ordering, "min_fill", lambda *given: sizes.append(len(given[2])) or min_fill(*given))
    assert find_ordering(as_factors(instance("ea", 60).hamiltonian), 1e5, 24).total_bits > 24
    assert max(sizes) < 60 * 60 / 2
    tree = lit_anneal.from_ising({}, {(k // 2, k): 1.0 for k in range(1, 4000)})  # no sweep suits it
    assert find_ordering(as_factors(tree.hamiltonian), 1e5, 24).bits == 2


def test_propagation_keeps_every_allowed_state():
    outcomes = set()
    for seed in range(40):
        model = TableModel(seed, 6, zeros=0.3, terms=8)
        given = model.problem.hamiltonian
        np.testing.assert_allclose(propagated(given)(given.space.values(model.states)), model.energies)
        assert not is_contradictory(given) or model.energies.min() == np.inf
        outcomes.add((is_contradictory(given), bool((propagated(given).origins < 0).any())))
    assert outcomes == {(False, False), (False, True), (True, False)}


def test_probing_finds_what_unit_propagation_does_not():
    forbids_both = [[0, 0], [0, np.inf]]
    problem = lit_anneal.from_factors(
        [2] * 3, [((0, 1), forbids_both), ((0, 2), forbids_both), ((1, 2), [[np.inf, 0], [0, 0]])]
    )
    assert propagated(problem.hamiltonian).strides[:, [0]].nnz == 1


def test_mini_buckets_bound_ln_z_and_tighten():
    model = TableModel(2, 9, terms=30)
    buckets = Buckets(model.problem.hamiltonian, np.arange(9), 27)
    elimination, bounds = MiniBuckets(buckets, 0.7, lambda entries: None), []
    for _ in range(4):
        bounds.append(elimination.forward())
        elimination.backward(0.5)
    assert not buckets.is_exact and model.log_z(0.7) < bounds[-1] < bounds[0]


@pytest.mark.parametrize(("most_states", "arity", "zeros"), [(2, 3, 0), (2, 5, 0.1), (4, 4, 0.1)])
def test_the_chains_reach_the_boltzmann_distribution(most_states, arity, zeros):
    model = TableModel(5, 5, most_states, zeros, 7, arity)
    energy = model.problem.hamiltonian
    chains = FactorChains(FactorLandscape(energy, 4.0), 8000, 0, 2)
    chains.thermal_sweeps(np.full(60, 2.0))
    states = chains.states()[0, :, 0]
    walled = sum(np.where(t < np.inf, t, 4.0)[tuple(model.states[:, scope].T)] for scope, t in model.factors)
    numbers = model.numbers(energy.space.indices(states))
    assert chi_square(numbers, np.exp(-walled / 2)) > NEVER
    np.testing.assert_allclose(chains.current_energies().ravel(), walled[numbers], atol=1e-3)
    assert chains.records()[0] == pytest.approx(model.energies.min())


def test_the_walkers_costs_are_those_of_its_moves():
    for energy in (TableModel(1, zeros=0.15).problem.hamiltonian, instance("ksat", 12, order=5).hamiltonian):
        model, space = scored(energy), energy.space
        walker = new_walker(model, np.zeros(space.n), np.full(len(model.is_hard), 0.7))
        walk.walk(model, walker, 50, 20_000, new_stream(0))
        links, moved = model.links, np.tile(walker.state, (len(model.owner) + 1, 1))
        moved[np.arange(len(model.owner)), model.owner] = (
            np.arange(len(model.owner)) - links.slot[model.owner]
        )
        entries = links.base + np.add.reduceat(
            moved[:, links.variable] * links.stride, links.term_start[:-1], 1
        )
        totals = links.values[entries] @ (links.weight * walker.emphasis)
        np.testing.assert_allclose(walker.cost, totals[:-1] - totals[-1], atol=1e-8)
        assert energy(space.values(walker.best)) == pytest.approx(energy(space.all()).min())


def test_descent_ends_in_a_local_minimum_and_a_child_takes_each_better_cluster():
    model = TableModel(3, zeros=0.1)
    space = FactorSpace(model.problem.hamiltonian)
    for start in model.states[::97]:
        found = space.judged(start)
        near = (model.states != found.state).sum(1) <= 1
        assert model.energy(found.state) == pytest.approx(model.energies[near].min())
    pair = np.array([[0, 9, 9], [9, 1, 9], [9, 9, 9.0]])
    space = FactorSpace(lit_anneal.from_factors([3] * 4, [((0, 1), pair), ((2, 3), pair)]).hamiltonian)
    parents = [space.judged(np.array(state)) for state in ([0, 0, 1, 1], [1, 1, 0, 0])]
    assert [each.energy for each in parents] == [1, 1] and space.child(parents, new_stream(0))[0].energy == 0


def test_a_tally_is_a_weighted_histogram():
    model = TableModel(0, 10)
    tally = Tally(model.problem.hamiltonian.space)
    for part in np.array_split(np.argsort(-model.energies), 5):
        tally.add(5000 - model.energies[part], model.states[part])
    np.testing.assert_allclose(tally.marginals, model.marginals(1))
    assert tally.effective == pytest.approx(1 / (model.chances(1) ** 2).sum())


def tables_of(model, entries, temperature=0.8, hidden=0):
    ansatz = Tables(model.problem, entries, 24, [temperature], hidden)
    ansatz.weights.data.normal_(0, 0.1, generator=torch.Generator().manual_seed(0))
    ansatz.set_fluctuations(temperature, 0)
    return ansatz


@pytest.mark.parametrize("most_states", [2, 4])
def test_tables_that_fit_are_the_boltzmann_distribution(most_states):
    model = TableModel(6, 6, most_states, 0.1)
    ansatz = tables_of(model, 10**6)
    log_prob = ansatz.log_prob(torch.tensor(ansatz.state_space.values(model.states))[None].float())
    assert ansatz.weights.numel() == 0 and "exact" in ansatz.notes[0]
    np.testing.assert_allclose(log_prob[0].detach().exp(), model.chances(0.8), atol=1e-5)


@pytest.mark.parametrize(
    ("most_states", "entries", "hidden"), [(2, 0, 0), (2, 50, 3), (4, 0, 2), (4, 200, 0)]
)
def test_the_tables_kernels_match_pytorch(most_states, entries, hidden):
    model, results = TableModel(7, 6, most_states, 0.05, 14), []
    ansatz = tables_of(model, entries, hidden=hidden)
    for ansatz.backend, ansatz.threads in (("torch", 1), ("auto", 1), ("auto", 2)):
        spins, log_prob = ansatz.sample(Draw(3001, 5, 2, 9))
        given = results[0][0] if results else spins
        weighted = (ansatz.log_prob(given) * torch.linspace(-1, 2, 3001)).mean()
        torch.testing.assert_close(log_prob, ansatz.log_prob(spins))
        results.append((spins, weighted, torch.autograd.grad(weighted, ansatz.weights)[0]))
    for spins, *rest in results[1:]:
        assert (spins != results[0][0]).any(2).sum() <= 1  # rounding may tip a draw
        torch.testing.assert_close(rest, list(results[0][1:]), atol=1e-4, rtol=1e-4)
    assert ansatz.weights.numel() > 0
    lit_anneal.check_ansatz(ansatz)
