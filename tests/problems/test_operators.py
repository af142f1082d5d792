"""Operators from Pauli strings, and what is found out about them before a run."""

import itertools

import numpy as np
import paulis
import pytest
from helpers import states
from paulis import lowest, matrix, on_each, pairs, random_terms, ring, xxz

from lit_anneal import InputError, from_pauli, from_qubo, generate, solve
from lit_anneal.problems.operators.sectors import has_balanced_ground_state
from lit_anneal.problems.operators.signs import sign_rule
from lit_anneal.problems.operators.symmetries import symmetry_group
from lit_anneal.problems.operators.units import visited_unit


def dense(operator):
    """Applies the definition of a term to every state."""
    every = states(operator.n)
    number = {tuple(state): k for k, state in enumerate(every)}
    found = np.zeros((len(every), len(every)), complex)
    for flipped, signed, weight in operator.terms():
        factors = np.where(np.isin(range(operator.n), flipped), -1, 1)
        for row, state in enumerate(every):
            found[row, number[tuple(state * factors)]] += weight * state[list(signed)].prod()
    return found


@pytest.mark.parametrize("seed", range(5))
def test_an_operator_is_the_sum_of_its_kronecker_products(seed):
    terms = random_terms(5, seed)
    problem = from_pauli(terms)
    assert dense(problem.operator) == pytest.approx(matrix(terms, 5))
    assert problem.energy(states(5)) == pytest.approx(matrix(terms, 5).diagonal().real)
    assert dense(problem.with_sense("max").operator) == pytest.approx(-matrix(terms, 5))


def test_spins_have_any_labels_and_terms_several_spellings():
    terms = [
        ("XY", ["b", (0, 1)], 1 + 2j),
        ("YX", [(0, 1), "b"], -2j),
        ("Z", "b", 3),
        ("", (), 2),
        ("I", 7, 1),
    ]
    problem = from_pauli(iter(terms))
    assert list(problem.labels) == [7, "b", (0, 1)]
    same = [("XY", (1, 2), 1), ("Z", (1,), 3), ("I", (0,), 3)]
    assert dense(problem.operator) == pytest.approx(matrix(same, 3))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([("XY", (0, 1), 1j)], "not Hermitian: the weights of XY on"),
        ([("X", (0,), 1e9), ("Y", (1,), 1e-3j)], "not Hermitian"),
        ([("XQ", (0, 1), 1)], "term 0.*unknown letter 'Q'"),
        ([("Z", (0,), 1), ("xx", (0, 1), 1)], "term 1.*unknown letter 'x'"),
        ([("XZ", (3, 3), 1)], "names the spin 3 twice"),
        ([("XZ", (0,), 1)], "2 letters and 1 spins"),
        ([("XZ", {0, 1}, 1)], "has no order"),
        ([("X", ([0],), 1)], "a list in place"),
        ([("X", (0,), float("nan"))], "not a finite number"),
        ([("X", (0,), "1")], "not a finite number"),
        ([("XX", 1.0)], r"a term is \(letters, spins, weight\)"),
        ({"XX": 1.0}, "a list of terms"),
        ([], "acts on no spin"),
    ],
)
def test_bad_terms_are_refused_by_name(terms, message):
    with pytest.raises(InputError, match=message):
        from_pauli(terms)


def test_qiskits_qubits_keep_their_numbers():
    info = pytest.importorskip("qiskit.quantum_info")
    operator = info.SparsePauliOp.from_sparse_list(random_terms(4, 0), 5)
    # Qiskit's index has qubit 0 as its lowest bit, which is 0 where Z is +1.
    index = (states(5) < 0) @ (1 << np.arange(5))
    assert dense(from_pauli(operator).operator) == pytest.approx(operator.to_matrix()[index][:, index])
    pointed = info.SparsePauliOp(["IIZ", "IZI", "ZII", "XII"], [-1, 1, 0.5, 0.1])
    answer = solve(pointed, protocol="exact", observables={"z": info.SparsePauliOp("IIZ")}).instances[0]
    assert answer.quantum.z == pytest.approx(1) and answer.magnetisations[:2] == pytest.approx([1, -1])
    with pytest.raises(InputError, match="not a finite number"):
        from_pauli(
            info.SparsePauliOp(["X"], np.array([pytest.importorskip("qiskit").circuit.Parameter("a")]))
        )


def test_the_named_hamiltonians():
    chain = generate("heisenberg", 6, dim=1, periodic=True, j2=0.3, anisotropy=0.7, field=0.2)
    terms = xxz(ring(6), 1, 0.7) + xxz(ring(6, 2), 0.3, 0.21) + on_each("Z", 6, -0.2)
    assert dense(chain.operator) == pytest.approx(matrix(terms, 6)) and chain.positions.shape == (6, 1)
    atoms = generate("rydberg", 2, sides=[2, 3], blockade=1.4, detuning=0.8)
    occupied = states(6) > 0
    distances = np.linalg.norm(atoms.positions[:, None] - atoms.positions, axis=2)
    repulsion = sum((1.4 / distances[i, j]) ** 6 * occupied[:, i] * occupied[:, j] for i, j in pairs(6))
    wanted = np.diag(repulsion - 0.8 * occupied.sum(1)) + matrix(on_each("X", 6, -0.5), 6)
    assert dense(atoms.operator) == pytest.approx(wanted) and atoms.binary


@pytest.mark.parametrize(
    ("terms", "is_exact"),
    [
        (xxz(ring(6)), True),
        (xxz(ring(5), -1), True),
        (xxz(ring(5)), False),
        (xxz(ring(6)) + xxz(ring(6, 2), 0.4, 0.4), False),
        ([*on_each("X", 5, 1), ("XXX", (0, 1, 2), 1), ("XX", (3, 4), -1)], True),
        (on_each("Y", 5, 1), False),
        ([*on_each("X", 5, -1), ("ZX", (0, 1), 2)], False),
        ([*on_each("X", 5, 1), ("ZX", (0, 1), 0.5)], True),
    ],
)
def test_marshalls_sign_is_found_where_it_exists(terms, is_exact):
    operator = from_pauli(terms).operator
    rule = sign_rule([operator])
    signs = states(operator.n)[:, rule.sites].prod(1)
    elements = signs[:, None] * dense(operator.off_diagonal) * signs
    assert rule.is_exact == is_exact == bool((elements.real <= 0).all() and not elements.imag.any())


def test_the_strongest_terms_get_their_sign():
    sites = sign_rule([from_pauli(xxz(ring(8), 0.4, 0.4) + xxz(ring(8, 2))).operator]).sites
    assert (sites != np.roll(sites, 2)).all()


def test_the_magnetisation_is_conserved_exactly_where_the_matrix_says_so():
    total = matrix(on_each("Z", 4, 1), 4)
    twisted = [("XY", (0, 1), 1), ("YX", (0, 1), -1), ("ZZ", (2, 3), 1)]
    verdicts = []
    for terms in (
        xxz(ring(4)),
        twisted,
        twisted[1:],
        [*xxz(ring(4)), ("XX", (0, 1), 1e-06)],
        random_terms(4, 0),
    ):
        verdicts.append(from_pauli(terms).operator.conserves_magnetisation)
        assert verdicts[-1] == np.allclose(matrix(terms, 4) @ total, total @ matrix(terms, 4), atol=1e-12)
    assert sum(verdicts) == 2


def test_a_balanced_sector_is_claimed_only_where_it_has_a_ground_state():
    random = np.random.default_rng(0)
    claims = 0
    for n, kind in itertools.product([3, 4, 5, 6] * 12, range(4)):
        bonds = [bond for bond in pairs(n) if random.random() < 0.7 and (kind != 1 or sum(bond) % 2)]
        terms = on_each("I", n, 0)
        for bond in bonds:
            across = [random.normal(), random.random(), -random.random(), random.normal()][kind]
            along = [across, 3 * random.random(), across * random.uniform(-1, 1), random.normal()][kind]
            terms += xxz([bond], across, along)
        if has_balanced_ground_state(from_pauli(terms).operator):
            claims += 1
            assert lowest(terms, n, n // 2)[0] == pytest.approx(lowest(terms, n)[0])
    assert 90 < claims < 170
    assert not has_balanced_ground_state(from_pauli(xxz(ring(4)) + on_each("Z", 4, 1)).operator)


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({"size": 10, "dim": 1, "periodic": True}, 20),
        ({"size": 6, "periodic": True}, 288),
        ({"size": 4, "periodic": True, "j2": 0.5}, 128),
        ({"size": 3}, 8),
        ({"size": 3, "random_field": 1}, 1),
        ({"size": 2, "lattice": "kagome", "periodic": True}, 48),
    ],
)
def test_the_symmetries_are_those_of_the_lattice(options, order):
    problem = generate("heisenberg", **options)
    group = symmetry_group(problem, None, False, 400)
    assert len(group) == order
    assert all(problem.operator.on_sites(each, problem.n).equals(problem.operator) for each in group[::7])
    few = {tuple(each) for each in symmetry_group(problem, None, False, 20)}
    assert len(few) <= 20 and {tuple(np.array(a)[list(b)]) for a in few for b in few} == few


def test_symmetries_respect_a_direction_and_the_site_fields():
    twisted = [(letters, bond, w) for bond in ring(6) for letters, w in (("XY", 1), ("YX", -1))]
    assert len(symmetry_group(from_pauli(twisted), None, False, 400)) == 6
    assert len(symmetry_group(from_pauli(xxz(ring(6))), [1, 2] * 3, True, 400)) == 6
    assert 100 < len(symmetry_group(from_pauli(xxz(paulis.pairs(9))), None, False, 400)) <= 400


def test_only_a_model_whose_large_couplings_are_never_felt_is_stiff():
    distance = abs(np.arange(16)[:, None] - np.arange(16)) + np.eye(16)
    blockade = visited_unit(from_qubo(np.triu((3.3 / distance) ** 6, 1) - 1.5 * np.eye(16)).pairwise, 0.5)
    assert blockade.is_stiff and blockade.vacuum == -1 and 0.5 < blockade.unit < 1.2
    for kind, options in [
        ("ea", {"couplings": "pm1"}),
        ("ea", {"couplings": "ferro"}),
        ("sk", {}),
        ("chain", {}),
    ]:
        assert not visited_unit(generate(kind, 10, **options).pairwise, 0.01).is_stiff
