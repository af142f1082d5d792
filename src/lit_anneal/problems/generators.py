"""The paper's families of instances. EA and SK seeds give the paper's own instances."""

from dataclasses import replace

import numpy as np

from ..config.schema import ProblemConfig
from .pairwise.energy import Pairwise, Terms
from .problem import Problem


def _draw(kind: str, random: np.random.RandomState, shape: tuple[int, ...]) -> np.ndarray:
    if kind == "uniform":
        return random.uniform(0, 2, shape) - 1
    if kind == "pm1":
        return 2.0 * random.randint(0, 2, shape) - 1
    return random.normal(0, 1, shape) if kind == "gaussian" else np.ones(shape)


def _lattice(couplings: np.ndarray, periodic: bool) -> Terms:
    """couplings[x, y, ..., axis] joins site x + y L + ... to the next one along the axis."""
    shape = couplings.shape[:-1]
    site = np.arange(np.prod(shape)).reshape(shape, order="F")
    following = np.stack([np.roll(site, -1, axis) for axis in range(len(shape))], -1)
    site = np.broadcast_to(site[..., None], following.shape)
    keep = following != site if periodic else following > site
    return site[keep], following[keep], couplings[keep]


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
    return config.size**config.dim if config.kind == "ea" else config.size


def count_couplings(config: ProblemConfig) -> int:
    """An upper bound, known before anything is allocated."""
    n = count_spins(config)
    return {"chain": n, "ea": n * config.dim}.get(config.kind, n * (n - 1) // 2)


def planted_state(config: ProblemConfig, seed: int) -> np.ndarray:
    """The ground state of a Wishart instance without fields."""
    return _wishart(config, np.random.RandomState(seed))[1]


def generate(config: ProblemConfig, seed: int) -> Problem:
    random, size, n = np.random.RandomState(seed), config.size, count_spins(config)
    kind = config.couplings or ("gaussian" if config.kind == "sk" else "uniform")
    if config.kind == "chain":
        values = random.uniform(0, 1, (n, 1)) if kind == "uniform" else _draw(kind, random, (n, 1))
        terms = _lattice(values, config.periodic)
    elif config.kind == "ea":
        terms = _lattice(_draw(kind, random, (size,) * config.dim + (config.dim,)), config.periodic)
    elif config.kind == "sk":
        terms = _all_pairs(_draw(kind, random, (n, n)) * (1 / np.sqrt(n)))
    else:
        terms = _wishart(config, random)[0]
    extent = "x".join([str(size)] * (config.dim if config.kind == "ea" else 1))
    fields = config.field + config.random_field * random.normal(0, 1, n)
    energy = replace(Pairwise.of_spins(n, terms, 0.0), fields=fields)
    return Problem(hamiltonian=energy, labels=range(n), name=f"{config.kind}-{extent}-seed{seed}")
