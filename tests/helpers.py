"""Problems and exact answers for the tests, computed without the package's own shortcuts."""

import importlib
import itertools
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate

ROOT = Path(__file__).parents[1]
PUBLIC_INSTANCES = Path(os.environ.get("LIT_ANNEAL_INSTANCES", ROOT / "instances")).resolve()
NEVER = 1e-7  # a p-value that no seed or CPU meets by chance; a wrong distribution gives far less
PROTOCOLS = ["vca", "vqa", "rvqa", "cqo", "sa", "sqa"]


def instance(kind, size, seed=1, **options):
    return generate(ProblemConfig(kind=kind, size=size, **options), seed)


def grid(rows, columns, seed=0, fields=0.3):
    random = np.random.default_rng(seed)
    site = np.arange(rows * columns).reshape(rows, columns)
    pairs = [*zip(site[:, :-1].flat, site[:, 1:].flat), *zip(site[:-1].flat, site[1:].flat)]
    problem = lit_anneal.from_couplings({(int(i), int(j)): random.uniform(-1, 1) for i, j in pairs})
    return replace(problem, fields=fields * random.normal(size=problem.n))


def scaled(problem, factor):
    return replace(problem, couplings=problem.couplings * factor, fields=problem.fields * factor)


def states(n):
    """Row k is the binary expansion of k, first spin highest."""
    return np.array(list(itertools.product([-1.0, 1.0], repeat=n)))


def state_numbers(spins):
    return (np.asarray(spins) > 0) @ (1 << np.arange(spins.shape[-1])[::-1])


def energies(problem):
    spins = states(problem.n)
    pairs = spins[:, problem.edges[0]] * spins[:, problem.edges[1]]
    return problem.offset - pairs @ problem.couplings - spins @ problem.fields


def flip_matrix(n):
    """The sum of all Pauli X."""
    numbers = np.arange(2**n)
    return (np.bitwise_count(numbers[:, None] ^ numbers) == 1).astype(float)


def quantum_spectrum(problem, field):
    return np.linalg.eigvalsh(np.diag(energies(problem)) - field * flip_matrix(problem.n))


def fit_p_value(spins, probabilities):
    return chi_square(state_numbers(spins), probabilities)


def command(*arguments):
    return [sys.executable, str(ROOT / "train.py"), "wandb.mode=disabled", *map(str, arguments)]


def run_process(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=300, **options)


def read_result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


def assert_same_run(first, second):
    assert read_result(first)["instances"] == read_result(second)["instances"]
    assert read_result(first)["steps"] == read_result(second)["steps"]
    for name in ("metrics.csv", "final_energies.npy", "solution.csv"):
        assert (first / name).read_bytes() == (second / name).read_bytes(), name


def assert_prints_its_comments(code):
    """Lightning prints a model summary of its own wherever `rich` is installed."""
    lines = []
    exec(code, {"__name__": "example", "print": lambda *parts: lines.append(" ".join(map(str, parts)))})
    assert lines == re.findall(r"print\(.*\)  # (.*)", code)


class TableModel:
    """Random tables, with the energy of every state worked out by indexing them."""

    def __init__(self, seed, n=7, most_states=3, zeros=0.0, terms=10, arity=3, is_whole=False):
        random = np.random.default_rng(seed)
        self.sizes = random.integers(2, most_states + 1, n).tolist()
        self.factors = []
        for _ in range(terms):
            scope = random.choice(n, random.integers(1, arity + 1), replace=False).tolist()
            table = random.normal(size=[self.sizes[v] for v in scope])
            self.factors.append(
                (scope, np.where(random.random(table.shape) < zeros, np.inf, table.round(9 * (not is_whole))))
            )
        self.states = np.array(list(itertools.product(*map(range, self.sizes))))
        self.energies = self.energy(self.states)
        self.problem = lit_anneal.from_factors(self.sizes, self.factors)

    def energy(self, states):
        return sum(table[tuple(np.asarray(states)[..., v] for v in scope)] for scope, table in self.factors)

    def numbers(self, states):
        return np.ravel_multi_index(np.asarray(states).T, self.sizes)

    def log_z(self, temperature):
        return np.logaddexp.reduce(-self.energies / temperature)

    def chances(self, temperature):
        return np.exp(-self.energies / temperature - self.log_z(temperature))

    def marginals(self, temperature):
        return np.concatenate([np.bincount(own, self.chances(temperature)) for own in self.states.T])


def chi_square(numbers, probabilities):
    """The p-value of these states' numbers, with the rare states pooled. None may be impossible."""
    observed = np.bincount(numbers, minlength=len(probabilities))
    assert not observed[probabilities == 0].any()
    observed, probabilities = observed[probabilities > 0], probabilities[probabilities > 0]
    expected = probabilities / probabilities.sum() * observed.sum()
    rare = expected < 5
    if rare.any():
        observed, expected = (np.append(counts[~rare], counts[rare].sum()) for counts in (observed, expected))
    return stats.chisquare(observed, expected).pvalue


def retune(monkeypatch, name, **changes):
    """Changes tuning constants for one test. `name` is their dataclass's, as in "search.spaces.LIMITS"."""
    module, _, constant = f"lit_anneal.{name}".rpartition(".")
    module = importlib.import_module(module)
    monkeypatch.setattr(module, constant, replace(getattr(module, constant), **changes))
