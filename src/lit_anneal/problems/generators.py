"""Families of random instances. EA and SK seeds give the paper's own instances."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..config.schema import LATTICE_KINDS, QUANTUM_KINDS, ProblemConfig
from ..util.errors import InputError, require
from .factors.constructors import factor_problem
from .factors.terms import equalities, joined, matches, parities, tables
from .graph_tasks import with_task
from .lattice_models import count_bonds, crystal_of, lattice_terms
from .lattices import geometry_of
from .masks.compositions import with_composition
from .operators.models import heisenberg, rydberg
from .pairwise.energy import Pairwise, Terms
from .problem import MAX_TERMS, MAX_VARIABLES, Problem, maxcut_problem
from .random_graphs import GRAPHS, most_nodes_and_edges
from .states import StateSpace

_STRINGS_PER_BOND = 20  # a Pauli string takes the memory of several couplings, and a bond has three
_SAT_THRESHOLDS = {1: 1.0, 2: 1.0, 3: 4.267, 4: 9.931, 5: 21.117}  # Mertens, Mezard and Zecchina (2006)


def _draw(kind: str, random: np.random.RandomState, shape: tuple[int, ...]) -> np.ndarray:
    if kind == "uniform":
        return random.uniform(0, 2, shape) - 1
    if kind == "pm1":
        return 2.0 * random.randint(0, 2, shape) - 1
    if kind == "gaussian":
        return random.normal(0, 1, shape)
    if kind == "positive":
        return random.uniform(0, 1, shape)
    return np.full(shape, -1.0 if kind == "antiferro" else 1.0)


def _all_pairs(matrix: np.ndarray) -> Terms:
    first, second = np.triu_indices(len(matrix), 1)
    return first, second, matrix[first, second]


def _wishart(config: ProblemConfig, random: np.random.RandomState) -> tuple[Terms, np.ndarray]:
    n = config.size
    z = _draw("pm1", random, (n, int(config.alpha * n + 1e-9)))
    w = np.sqrt(n / (n - 1)) * (z - z.mean(0))
    planted = _draw("pm1", random, (n,)) if config.hide_planted else np.ones(n)
    return _all_pairs(-(w @ w.T) / n * np.outer(planted, planted)), planted


def count_spins(config: ProblemConfig) -> int:
    if config.kind in GRAPHS:
        return most_nodes_and_edges(config)[0]
    return crystal_of(config).n if config.kind in LATTICE_KINDS else config.size


def count_couplings(config: ProblemConfig) -> int:
    """Returns an upper bound, known before anything is allocated. It is exact for pspin and ksat."""
    n = count_spins(config)
    order = config.order
    if config.kind in QUANTUM_KINDS:
        return _STRINGS_PER_BOND * count_bonds(_classical_twin(config))
    if config.kind in GRAPHS:
        return most_nodes_and_edges(config)[1]
    if config.kind == "ksat":
        threshold = _SAT_THRESHOLDS.get(order, 2**order * math.log(2) - (1 + math.log(2)) / 2)
        return max(1, round(n * min(config.density or threshold, 1e100)))
    if config.kind == "pspin":
        return max(1, round(n * min(config.density, 1e100))) if config.density else math.comb(n, order)
    return count_bonds(config) if config.kind in LATTICE_KINDS else n * (n - 1) // 2


def planted_state(config: ProblemConfig, seed: int) -> np.ndarray:
    """Returns the ground state of a Wishart instance without fields."""
    return _wishart(config, np.random.RandomState(seed))[1]


def _random_scopes(random: np.random.RandomState, count: int, n: int, order: int) -> np.ndarray:
    """Draws scopes [count, order] with distinct variables in each row, by Floyd's algorithm."""
    scopes = np.empty((count, order), np.int64)
    for column, top in enumerate(range(n - order, n)):
        drawn = random.randint(0, top + 1, count)
        scopes[:, column] = np.where((scopes[:, :column] == drawn[:, None]).any(1), top, drawn)
    return scopes


def _fields(config: ProblemConfig, random: np.random.RandomState) -> np.ndarray:
    return config.field + config.random_field * random.normal(0, 1, count_spins(config))


def _higher_order(config: ProblemConfig, random: np.random.RandomState) -> Problem:
    n = config.size
    order = config.order
    count = count_couplings(config)
    is_complete = config.kind == "pspin" and config.density is None
    lengths = np.full(count, order)
    if is_complete:
        scopes = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(n), order)), np.int64)
    else:
        scopes = _random_scopes(random, count, n, order).ravel()
    if config.kind == "ksat":
        clauses = matches(lengths, scopes, random.randint(0, 2, len(scopes)), np.ones(count))
        return factor_problem(range(n), joined(StateSpace(n), [clauses]), "unsatisfied clauses")
    unit = math.sqrt(math.factorial(order) / (2 * n ** (order - 1))) if is_complete else 1.0
    products = parities(lengths, scopes, -unit * _draw(config.couplings or "gaussian", random, (count,)))
    fielded = np.flatnonzero(fields := _fields(config, random))
    parts = [products, parities(np.ones(len(fielded)), fielded, -fields[fielded])]
    return replace(factor_problem(range(n), joined(StateSpace(n), parts)), binary=False)


def _potts(spins: Pairwise, states: int) -> Problem:
    """Builds H = -sum J [x_i = x_j] - sum h [x_i = 0]."""
    fielded = np.flatnonzero(spins.fields)
    first_state = tables(fielded[:, None].tolist(), [np.eye(1, states)[0]] * len(fielded))
    parts = [
        equalities(spins.edges, -spins.couplings, states),
        first_state._replace(weights=-spins.fields[fielded]),
    ]
    return factor_problem(range(spins.n), joined(StateSpace(spins.n, states), parts))


def _graph(config: ProblemConfig, seed: int) -> Problem:
    n, edges = GRAPHS[config.kind](config, np.random.RandomState(seed))
    cut = maxcut_problem(range(n), (edges[0], edges[1], np.ones(edges.shape[1])))
    return with_task(replace(cut, name=f"{config.kind}-{n}-seed{seed}"), config.task, config.states)


def _classical_twin(config: ProblemConfig) -> ProblemConfig:
    """Returns the settings of the lattice model that has a quantum one's couplings."""
    if config.kind == "rydberg":
        return replace(config, kind="ea", couplings="ferro", j2=0.0, decay=6.0)
    return replace(config, kind="ea", couplings=config.couplings or "antiferro")


def _hamiltonian(config: ProblemConfig, seed: int) -> Problem:
    twin = generate(_classical_twin(config), seed)
    if config.kind == "rydberg":
        problem = rydberg(
            replace(twin.pairwise, couplings=config.blockade**6 * twin.couplings), config.detuning
        )
    else:
        problem = heisenberg(twin.pairwise, config.anisotropy)
    return replace(problem, name=f"{config.kind}-{twin.name.removeprefix('ea-')}", geometry=twin.geometry)


def generate(config: ProblemConfig, seed: int) -> Problem:
    if config.kind in GRAPHS:
        return _graph(config, seed)
    if config.kind in QUANTUM_KINDS:
        return _hamiltonian(config, seed)
    require(not config.task, f"problem.task needs a graph: problem.kind=er, ba or rb, not {config.kind}")
    random = np.random.RandomState(seed)
    n = count_spins(config)
    crystal = crystal_of(config) if config.kind in LATTICE_KINDS else None
    family = crystal.name if crystal and crystal.name != "square" else config.kind
    extent = "x".join(map(str, crystal.sides if crystal else [config.size]))
    potts = f"-potts{config.states}" if config.states else ""
    name = f"{family}-{extent}{potts}-seed{seed}"
    if config.kind in ("pspin", "ksat"):
        return replace(_higher_order(config, random), name=name)
    kind = config.couplings or ("gaussian" if config.kind == "sk" else "uniform")
    if crystal:
        kind = "positive" if (config.kind, kind) == ("chain", "uniform") else kind
        second_random = np.random.RandomState([seed, 2]) if config.j2 else random
        terms = lattice_terms(config, partial(_draw, kind, random), partial(_draw, kind, second_random))
    elif config.kind == "sk":
        terms = _all_pairs(_draw(kind, random, (n, n)) * (1 / np.sqrt(n)))
    else:
        terms = _wishart(config, random)[0]
    energy = replace(Pairwise.of_spins(n, terms, 0.0), fields=_fields(config, random))
    problem = _potts(energy, config.states) if config.states else Problem(hamiltonian=energy, labels=range(n))
    return replace(problem, name=name, geometry=geometry_of(crystal) if crystal else None)


def generated_problems(config: ProblemConfig) -> list[Problem]:
    """Returns one problem for each of the config's seeds."""
    spins = count_spins(config)
    terms = count_couplings(config) * config.instances
    most = 2 * MAX_TERMS // (max(config.order, 2) if config.kind in ("pspin", "ksat") else 2)
    if spins > MAX_VARIABLES or terms > most:
        raise InputError(
            f"problem.size={config.sides or config.size} and problem.instances={config.instances} give "
            f"{spins:,} spins and {terms:,} couplings; the limits are {MAX_VARIABLES:,} and {most:,}"
        )
    seeds = range(config.seed, config.seed + config.instances)
    problems = [with_composition(generate(config, seed), config.composition) for seed in seeds]
    return [each.with_sense(config.sense or each.sense) for each in problems]
