"""Hamiltonians from sums of Pauli strings."""

import numbers
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...util.errors import InputError, require
from ...util.text import excerpt
from ..constructors import label_order
from ..factors.constructors import polynomial_problem
from ..pairwise.energy import MAX_MAGNITUDE, Pairwise
from ..problem import Problem
from .operator import Operator

PauliString = frozenset[tuple[Hashable, str]]  # each spin's letter, without the identities
_HERMITIAN = 1e-10  # relative to the largest weight; a smaller imaginary part is rounding
_FORM = 'a term is (letters, spins, weight), as in ("XX", (0, 1), 0.5)'


def is_qiskit_operator(given: object) -> bool:
    return all(hasattr(given, name) for name in ("paulis", "coeffs", "num_qubits", "to_list"))


def _qiskit_terms(operator: Any) -> list[tuple[str, range, Any]]:
    """Reads a SparsePauliOp, whose strings end with qubit 0."""
    return [(letters[::-1], range(operator.num_qubits), weight) for letters, weight in operator.to_list()]


def _weight(name: str, given: Any) -> complex:
    try:
        weight = complex(np.nan if isinstance(given, str | bytes) else given)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        weight = complex(np.nan)
    require(abs(weight) <= MAX_MAGNITUDE, f"{name} has the weight {excerpt(given)}, not a finite number")
    return weight


def _checked_term(number: int, term: Any) -> tuple[str, list[Hashable], complex]:
    name = f"term {number}, {excerpt(term)},"
    is_triple = isinstance(term, tuple | list) and len(term) == 3 and isinstance(term[0], str)
    require(is_triple, f"{name} is not understood; {_FORM}")
    letters, spins, weight = term
    for letter in (letter for letter in letters if letter not in "IXYZ"):
        raise InputError(f"{name} has the unknown letter {letter!r}; the letters are I, X, Y and Z")
    require(not isinstance(spins, set | frozenset), f"{name} has its spins in a set, which has no order")
    if isinstance(spins, str) or not isinstance(spins, Iterable):
        spins = [spins]
    spins = [int(each) if isinstance(each, np.integer) else each for each in spins]
    if not spins:
        letters = letters.replace("I", "")
    require(len(spins) == len(letters), f"{name} has {len(letters)} letters and {len(spins)} spins")
    require(
        all(isinstance(each, Hashable) for each in spins), f"{name} has a list in place of a spin's label"
    )
    for spin in (each for k, each in enumerate(spins) if len({*spins}) < len(spins) and each in spins[:k]):
        raise InputError(f"{name} names the spin {excerpt(spin)} twice; multiply its letters first")
    return letters, spins, _weight(name, weight)


def _real_weights(strings: dict[PauliString, complex]) -> dict[PauliString, float]:
    """Refuses a sum that is not Hermitian. Every string is, so their total weights must be real."""
    largest = max(map(abs, strings.values()), default=0.0)
    for string, weight in strings.items():
        if abs(weight.imag) > _HERMITIAN * min(largest, 1e4 * abs(weight)) and abs(weight) > 1e-14 * largest:
            spins, letters = (
                zip(*sorted(string, key=lambda pair: label_order(pair[0]))) if string else ((), "I")
            )
            raise InputError(
                f"the operator is not Hermitian: the weights of {''.join(letters)} on {excerpt(spins)} "
                f"add up to {weight:g}, which is not real"
            )
    return {string: weight.real for string, weight in strings.items()}


def hamiltonian_problem(operator: Operator, labels: Sequence[Hashable]) -> Problem:
    """Returns the problem whose energy is the operator's diagonal."""
    diagonal = [(signed, weight.real) for flipped, signed, weight in operator.terms() if not flipped]
    if all(len(sites) <= 2 for sites, _ in diagonal):
        rows = [(sites[0], sites[-1], -weight) for sites, weight in diagonal if sites]
        first, second, values = np.array(rows, float).reshape(-1, 3).T
        offset = sum(weight for sites, weight in diagonal if not sites)
        problem = Problem(hamiltonian=Pairwise.of_spins(operator.n, (first, second, values), offset))
    else:
        lengths = [len(sites) for sites, _ in diagonal]
        variables = [site for sites, _ in diagonal for site in sites]
        problem = polynomial_problem(labels, lengths, variables, [weight for _, weight in diagonal], False)
    return replace(
        problem, labels=labels, operator=operator, name="Hamiltonian", objective_name="diagonal energy"
    )


def from_pauli(terms: Any, positions: Any = None, box: Any = None) -> Problem:
    """Returns a quantum Hamiltonian, whose ground state `solve` finds.

    It can be a driver or an observable too. Z is +1 on a spin with the value +1, which is Qiskit's |0>.

    Args:
        terms: (letters, spins, weight) for each Pauli string, as in `[("XX", (0, 1), 0.5), ("Z", (0,), -1)]`.
            The letters are I, X, Y and Z, and a spin has any label. Or a Qiskit `SparsePauliOp`, whose qubits
            keep their numbers.
        positions: The spins' coordinates, as for `Problem.with_positions`.
        box: The periodic box around those.

    Raises:
        InputError: The sum is not Hermitian, or a term has an unknown letter or a repeated spin.
    """
    if is_qiskit_operator(terms):
        terms = _qiskit_terms(terms)
    is_list = isinstance(terms, Iterable) and not isinstance(terms, str | bytes | Mapping | numbers.Number)
    require(is_list, f"from_pauli takes a list of terms or a SparsePauliOp, not {excerpt(terms)}; {_FORM}")
    strings: dict[PauliString, complex] = defaultdict(complex)
    named: set[Hashable] = set()
    for number, term in enumerate(terms):
        letters, spins, weight = _checked_term(number, term)
        named.update(spins)
        strings[frozenset(pair for pair in zip(spins, letters) if pair[1] != "I")] += weight
    require(named, "the operator acts on no spin")
    require(box is None or positions is not None, "box needs positions")
    labels = sorted(named, key=label_order)
    site = {label: k for k, label in enumerate(labels)}
    operator = Operator.of_terms(
        len(labels),
        (
            (
                [site[spin] for spin, letter in string if letter in "XY"],
                [site[spin] for spin, letter in string if letter in "YZ"],
                weight * (1, -1j, -1, 1j)[sum(letter == "Y" for _, letter in string) % 4],
            )
            for string, weight in _real_weights(strings).items()
        ),
    )
    problem = hamiltonian_problem(operator, labels)
    return problem if positions is None else problem.with_positions(positions, box)


def operator_on(problem: Problem, given: Any, role: str) -> Operator:
    """Returns a user's operator on the problem's own spins. `role` names it in a message."""
    if not isinstance(given, Problem):
        given = from_pauli(given)
    require(given.operator is not None, f"{role} must come from from_pauli, or be a SparsePauliOp")
    assert given.operator is not None
    require(problem.space.are_spins, f"{role} needs variables with two values, and {problem.name} has more")
    site = {label: k for k, label in enumerate(problem.labels)}
    for label in (label for label in given.labels if label not in site):
        raise InputError(f"{role} acts on the spin {excerpt(label)}, which {problem.name} does not have")
    return given.operator.on_sites([site[label] for label in given.labels], problem.n)
