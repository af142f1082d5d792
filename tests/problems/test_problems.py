import builtins
import csv
import importlib

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from helpers import PUBLIC_INSTANCES, energies, grid, instance, quantum_spectrum, states

import lit_anneal
from lit_anneal import InputError
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.exact import chains
from lit_anneal.exact.ground import exact_ground
from lit_anneal.neural.data import stack_couplings
from lit_anneal.problems.generators import planted_state
from lit_anneal.util import clock

needs_public_files = pytest.mark.skipif(
    not PUBLIC_INSTANCES.is_dir(), reason="needs the public instance files"
)


@pytest.mark.parametrize(
    ("side", "seed", "published"), [(10, 1, -0.7865039810), (20, 9, -0.7225713527), (40, 25, -0.7822404177)]
)
def test_ea_seeds_have_the_published_ground_energies(side, seed, published):
    assert exact_ground(instance("ea", side, seed)).energy / side**2 == pytest.approx(published, abs=1e-7)


@needs_public_files
def test_all_published_ea_energies():
    with (PUBLIC_INSTANCES / "paper_ground_energies.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["family"] == "ea"]
    assert len(rows) == 75
    for row in rows:
        problem = instance("ea", int(row["size"]), int(row["seed"]))
        assert exact_ground(problem).energy / problem.n == pytest.approx(
            float(row["ground_energy_per_spin"]), abs=1e-7
        )


@needs_public_files
@pytest.mark.parametrize(
    ("name", "family"), [("10x10_uniform_seed1", ("ea", 10, 1)), ("100_SK_seed2", ("sk", 100, 2))]
)
def test_seeds_give_the_authors_files(name, family):
    published = lit_anneal.load(PUBLIC_INSTANCES / "ising" / f"{name}.txt", "ising")
    np.testing.assert_allclose(instance(*family).matrix.toarray(), published.matrix.toarray(), atol=1e-14)


def test_sk_reaches_its_published_optimum(train):
    output = train("protocol=sa", "problem.kind=sk", "problem.size=100", "problem.seed=2")[1]
    assert output.count("-72.94127863") >= 2 and "published optimum" in output


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("family", "options", "source"),
    [
        (("chain", 9), {}, "closed form"),
        (("chain", 9), {"couplings": "gaussian", "periodic": True}, "closed form"),
        (("ea", 4), {"couplings": "pm1"}, "planar matching"),
        (("ea", 4), {"couplings": "gaussian"}, "planar matching"),
        (("ea", 3), {"periodic": True}, "enumeration"),
        (("ea", 3), {"random_field": 1.0}, "enumeration"),
        (("sk", 11), {}, "enumeration"),
    ],
)
def test_ground_energies_match_brute_force(family, options, source, seed):
    problem = instance(*family, seed, **options)
    assert exact_ground(problem) == (pytest.approx(energies(problem).min()), source)


def test_importing_the_matching_library_is_not_counted_against_a_time_limit(monkeypatch):
    was_paused = []
    real = builtins.__import__

    def watched(name, *arguments):
        if name == "pymatching":
            was_paused.append(clock.is_paused())
        return real(name, *arguments)

    problem = instance("ea", 4, 1)
    importlib.import_module("pymatching")
    monkeypatch.setattr(builtins, "__import__", watched)
    exact_ground(problem)
    assert was_paused and all(was_paused)


@pytest.mark.parametrize("seed", range(4))
def test_wishart_plants_a_hidden_ground_state(seed):
    problem, planted = instance("wishart", 12, seed), planted_state(ProblemConfig("wishart", 12), seed)
    assert problem.energy(planted) == pytest.approx(energies(problem).min())
    assert abs(planted.sum()) < 12


@pytest.mark.parametrize(("dim", "periodic"), [(2, False), (2, True), (3, False), (3, True)])
def test_ea_graphs(dim, periodic):
    graph = nx.Graph(instance("ea", 3, dim=dim, periodic=periodic).edges.T.tolist())
    assert nx.is_isomorphic(graph, nx.grid_graph([3] * dim, periodic))


def test_lattices_are_recognised():
    assert grid(3, 5).hamiltonian.lattice == (3, 5, False)
    assert instance("ea", 4, periodic=True).hamiltonian.lattice == (4, 4, True)
    assert [
        p.hamiltonian.lattice for p in (instance("chain", 16), instance("sk", 9), instance("ea", 4, dim=3))
    ] == [None] * 3


@pytest.mark.parametrize("field", [0.3, 1.0, 2.0])
def test_chains_matches_diagonalisation(field):
    problem = instance("chain", 8, couplings="ferro")
    levels = quantum_spectrum(problem, field)
    ground, gap, even_gap = chains.quantum_levels(problem.couplings, field)
    assert (ground, gap) == pytest.approx((levels[0], levels[1] - levels[0]))
    assert np.abs(levels - ground - even_gap).min() < 1e-9
    exact = -field * np.logaddexp.reduce(-energies(problem) / field)
    assert chains.free_energy(problem.couplings, field) == pytest.approx(exact)


@pytest.mark.parametrize(("shape", "is_dense"), [((2, 3), True), ((10, 10), False)])
def test_batches_give_float64_energies(shape, is_dense):
    problems = [grid(*shape, seed) for seed in (0, 1)]
    spins = np.random.default_rng(0).choice([-1.0, 1.0], (2, 5, problems[0].n))
    batch = stack_couplings(problems)
    assert (batch.couplings.dim() == 3) == is_dense
    expected = [problem.energy(own) for problem, own in zip(problems, spins)]
    np.testing.assert_allclose(batch.energy(torch.tensor(spins).float()), expected, rtol=1e-13)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, sp.coo_matrix])
def test_matrix_conventions(wrap):
    random, spins = np.random.default_rng(0), states(4)
    square, h, x = random.normal(size=(4, 4)), random.normal(size=4), (spins + 1) / 2
    upper = np.triu(square, 1)
    ising = -np.einsum("bi,ij,bj->b", spins, upper, spins) - spins @ h + 2
    np.testing.assert_allclose(energies(lit_anneal.from_couplings(wrap(upper + upper.T), h, 2)), ising)
    np.testing.assert_allclose(energies(lit_anneal.from_couplings(wrap(upper.T), h, 2)), ising)
    np.testing.assert_allclose(
        energies(lit_anneal.from_qubo(wrap(square), 2)), np.einsum("bi,ij,bj->b", x, square, x) + 2
    )
    cuts = [upper[state[:, None] != state].sum() for state in spins]
    np.testing.assert_allclose(-energies(lit_anneal.from_maxcut(wrap(upper + upper.T))), cuts, atol=1e-12)


def test_dict_conventions():
    assert energies(lit_anneal.from_ising({"a": 1}, {("a", "b"): 2, ("b", "a"): 1}, 10)).tolist() == [
        12,
        6,
        8,
        14,
    ]
    assert energies(lit_anneal.from_couplings({("a", "b"): 3}, {"a": 1}, 10)).tolist() == [8, 14, 12, 6]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lit_anneal.from_qubo({(0, 1): float("nan")}), r"\(0, 1\) is nan"),
        (lambda: lit_anneal.from_qubo({(0, 1, 2): 1}), "from_polynomial takes"),
        (lambda: lit_anneal.from_qubo([[1, 2], [3]]), "ragged"),
        (lambda: lit_anneal.from_couplings([[0, 1], [2, 0]]), "neither symmetric nor triangular"),
        (lambda: lit_anneal.from_couplings(np.eye(2), [1]), "one per spin"),
        (lambda: lit_anneal.from_ising({0: "1"}, {}), "not a finite number"),
        (lambda: lit_anneal.solve(np.eye(2)), "from_qubo, from_couplings or from_maxcut"),
    ],
)
def test_bad_objects_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
