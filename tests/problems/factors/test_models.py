"""The ways into a sum of factors, each against its definition."""

import itertools
import math

import dimod
import networkx as nx
import numpy as np
import pytest
from helpers import TableModel, instance

import lit_anneal
from lit_anneal import InputError, from_factors, from_polynomial, solve
from lit_anneal.ocean import AnnealSampler
from lit_anneal.problems.assignments import states_of, with_fixed
from lit_anneal.problems.factors.energy import Factors


def all_energies(problem):
    """With the user's values, in the order of itertools.product."""
    states = problem.hamiltonian.space.all()
    values = problem.values(states)
    order = np.lexsort(values.T[::-1])
    return values[order], problem.energy(states)[order]


def random_terms(seed, order=4):
    random = np.random.default_rng(seed)
    return {
        tuple(random.choice(list("abcdef"), random.integers(order + 1)).tolist()): random.normal()
        for _ in range(25)
    }


@pytest.mark.parametrize("most_states", [2, 3, 6])
@pytest.mark.parametrize("zeros", [0, 0.2])
def test_tables_add_up(most_states, zeros):
    model = TableModel(1, 5, most_states, zeros)
    np.testing.assert_allclose(all_energies(model.problem)[1], model.energies)
    flipped = np.where(model.energies < np.inf, -model.energies, np.inf)
    np.testing.assert_allclose(all_energies(model.problem.with_sense("max"))[1], flipped)
    finite = model.problem.hamiltonian.penalised
    penalised = finite(finite.space.values(model.states))
    assert np.array_equal(penalised > finite.ceiling, model.energies == np.inf)


def test_a_table_of_differences_is_stored_short_and_once():
    table = np.subtract.outer(np.arange(9), np.arange(7)) ** 3.0
    problem = from_factors([9, 7, 7], [((0, 1), table), ((0, 2), table)])
    values, energies = all_energies(problem)
    assert len(problem.hamiltonian.values) == 15
    assert np.array_equal(energies, table[values[:, 0], values[:, 1]] + table[values[:, 0], values[:, 2]])


@pytest.mark.parametrize("vartype", ["spin", "BINARY", dimod.SPIN, {0, 1}])
@pytest.mark.parametrize("order", [2, 4])
def test_a_polynomial_is_its_sum_of_products(vartype, order):
    terms = random_terms(0, order)
    problem = from_polynomial(terms, vartype)
    values, energies = all_energies(problem)
    column = dict(zip(problem.labels, values.T))
    np.testing.assert_allclose(
        energies, sum(w * math.prod(column[v] for v in key) for key, w in terms.items())
    )
    assert problem.hamiltonian.kind == ("pairwise" if order == 2 else "factors")
    assert values.min() == (-1 if vartype in ("spin", dimod.SPIN) else 0)


def test_pairs_of_spins_get_no_field_from_rounding():
    assert not from_polynomial({(0, 1): 0.1, (1, 2): 0.7, (0, 2): -0.3}, "spin").fields.any()


@pytest.mark.parametrize("fixed", [{1: 1}, {0: 0, 4: 1}, dict.fromkeys(range(5), 1)])
@pytest.mark.parametrize(("most_states", "arity"), [(2, 3), (3, 3), (3, 2)])
def test_fixed_variables_keep_their_places(fixed, most_states, arity):
    model = TableModel(3, 5, most_states, arity=arity)
    problem = with_fixed(model.problem, fixed)
    values, energies = all_energies(problem)
    values, energies = values[energies < np.inf], energies[energies < np.inf]
    agrees = (model.states[:, list(fixed)] == list(fixed.values())).all(1)
    assert list(problem.variables) == list(range(5)) and np.array_equal(values, model.states[agrees])
    np.testing.assert_allclose(energies, model.energies[agrees])
    np.testing.assert_allclose(problem.energy(states_of(problem, values)), energies)


def test_a_variable_with_one_state_leaves_couplings():
    problem = from_factors({"a": 2, "b": 1, "c": 2}, [(("a", "b", "c"), [[[0, 1]], [[2, -3]]])])
    assert problem.hamiltonian.kind == "pairwise"
    assert solve(problem, protocol="exact").assignment == {"a": 1, "b": 0, "c": 1}


@pytest.mark.parametrize(
    ("sizes", "factor", "message"),
    [
        ({"a": 0}, None, "'a' must have 1 to"),
        ({"a": ["red", "blue"]}, None, "'a' must have 1 to"),
        ({"a": 2}, ("a", [0, 1]), "must be .a tuple of labels"),
        ({"a": 2}, (("b",), [0, 1]), "'b', which is not in sizes"),
        ({"a": 2}, (("a", "a"), np.eye(2)), "twice"),
        ({"a": 2, "b": 3}, (("a", "b"), np.ones((3, 2))), r"shape \(3, 2\)"),
        ({"a": 2}, (("a",), [0, np.nan]), "entry nan"),
        ({"a": 2}, (("a",), [0, -np.inf]), "entry -inf"),
        ({"a": 2}, (("a",), [True, False]), "must hold energies"),
        ({"a": 2, "b": 2}, (("a", "b"), [[0, 1], [2]]), "not an array"),
    ],
)
def test_bad_tables_are_named(sizes, factor, message):
    with pytest.raises(InputError, match=message):
        from_factors(sizes, [factor] if factor else [])


@pytest.mark.parametrize(
    ("terms", "vartype", "message"),
    [
        ({"ab": 1}, "spin", "not a tuple"),
        ({(0,): "1"}, "spin", "not a finite"),
        ({(0,): 1}, "int", "vartype"),
    ],
)
def test_bad_polynomials_are_named(terms, vartype, message):
    with pytest.raises(InputError, match=message):
        from_polynomial(terms, vartype)


def test_a_state_out_of_range_is_refused():
    with pytest.raises(InputError, match="must have the values"):
        TableModel(0, 3, 4).problem.energy(np.array([0, -1, 0]))


@pytest.mark.parametrize("name", ["bases", "data", "indices", "sizes"])
def test_a_damaged_store_is_refused(name):
    details, arrays = Factors.store([TableModel(0).problem.hamiltonian])
    with pytest.raises(ValueError):
        Factors.restore(details, arrays | {name: arrays[name] + 1000})


def test_a_cut_into_three_parts():
    graph = nx.complete_graph(5)
    nx.set_edge_attributes(graph, {edge: 1.5 + sum(edge) for edge in graph.edges}, "weight")
    cuts = [
        sum(w for u, v, w in graph.edges(data="weight") if x[u] != x[v])
        for x in itertools.product(range(3), repeat=5)
    ]
    assert solve(graph, states=3, protocol="exact").best_objective == max(cuts)
    nx.write_weighted_edgelist(graph, "graph.txt")
    problem = lit_anneal.load("graph.txt", "maxcut", states=3)
    np.testing.assert_allclose(-all_energies(problem)[1], cuts)
    np.testing.assert_allclose(
        all_energies(lit_anneal.load("graph.txt", "maxcut", states=3, sense="min"))[1], cuts
    )
    with pytest.raises(InputError, match="applies to a graph's cut"):
        solve({(0, 1): 1}, states=3)


def test_a_potts_model_has_the_couplings_of_its_ising_model():
    options = {"size": 2, "dim": 3, "random_field": 0.5}
    spins, (values, energies) = instance("ea", **options), all_energies(instance("ea", states=3, **options))
    agree = values[:, spins.edges[0]] == values[:, spins.edges[1]]
    np.testing.assert_allclose(
        energies, -(agree @ spins.couplings) - (values == 0) @ spins.fields, atol=1e-12
    )


def test_the_random_families_have_their_textbook_moments():
    formula = instance("ksat", 10, order=4, density=8)
    assert formula.hamiltonian.terms == 80 and all_energies(formula)[1].mean() == 80 / 2**4
    assert instance("ksat", 1000).hamiltonian.terms == 4267
    glass = instance("pspin", 30)
    variance = (glass.hamiltonian.weights**2).sum()
    assert glass.hamiltonian.terms == math.comb(30, 3) and variance == pytest.approx(
        29 * 28 / 30 / 2, rel=0.12
    )
    ferromagnet = instance("pspin", 9, order=4, density=2, couplings="ferro", field=0.5)
    assert ferromagnet.energy(np.ones(9)) == -18 - 4.5 and set(ferromagnet.hamiltonian.arities) == {1, 4}


def random_dqm(kind=dimod.DQM):
    random, model = np.random.default_rng(0), kind()
    for label, cases in zip("xyzw", (3, 2, 4, 1)):
        model.add_variable(cases if kind is dimod.DQM else [f"{label}{k}" for k in range(cases)], label)
        dimod.DQM.set_linear(model, label, random.normal(size=cases))
    for u, v in ("zx", "xy", "yw"):
        dimod.DQM.set_quadratic(model, u, v, random.normal(size=(model.num_cases(u), model.num_cases(v))))
    model.offset = 2.5
    return model


def test_dimods_models_go_into_solve():
    lowest = dimod.ExactDQMSolver().sample_dqm(random_dqm()).first
    for kind in (dimod.DQM, dimod.CaseLabelDQM):
        result = solve(random_dqm(kind), protocol="exact")
        assert result.best_objective == pytest.approx(lowest.energy)
        assert dict(zip(result.instances[0].labels, result.instances[0].best_state)) == lowest.sample
    polynomial = dimod.BinaryPolynomial({tuple(set(key)): w for key, w in random_terms(1).items()}, "SPIN")
    lowest = dimod.ExactPolySolver().sample_poly(polynomial).first.energy
    assert solve(polynomial, protocol="exact").best_objective == pytest.approx(lowest)
    count, on = dimod.Integer("count", lower_bound=-3, upper_bound=9), dimod.Spin("on")
    assert solve((count - 4) ** 2 + 2 * count * on + on, protocol="search").assignment == {
        "count": 5,
        "on": -1,
    }


@pytest.mark.parametrize(
    "options", [{}, {"num_reads": 5, "time_limit": 1}, {"num_reads": 20, "num_sweeps": 200}]
)
def test_the_sampler_takes_polynomials_and_discrete_models(options):
    sampler, terms = AnnealSampler(seed=1), {tuple(set(key)): w for key, w in random_terms(2).items()}
    fields = {"a": 0.5, "z": -1}
    spins = dimod.BinaryPolynomial([*terms.items(), *(((v,), w) for v, w in fields.items())], "SPIN")
    for samples, model, exact in (
        (
            sampler.sample_hubo(terms, **options),
            dimod.BinaryPolynomial(terms, "BINARY"),
            dimod.ExactPolySolver().sample_poly,
        ),
        (sampler.sample_hising(fields, terms, **options), spins, dimod.ExactPolySolver().sample_poly),
        (sampler.sample_dqm(random_dqm(), **options), random_dqm(), dimod.ExactDQMSolver().sample_dqm),
    ):
        assert len(samples) == options.get("num_reads", 1)
        np.testing.assert_allclose(samples.record.energy, model.energies(samples))
        assert samples.record.energy[0] == pytest.approx(exact(model).first.energy)
