"""Evidence that an energy lies well above the ground state's."""

from dataclasses import dataclass

import numpy as np

from ..problems.operators.units import is_stiff, transverse_strength, visited_energy
from ..problems.problem import Problem
from ..record.measurements import Quantum


@dataclass(frozen=True)
class QuantumLimits:
    """Says when an energy is not that of a ground state, and how hard a lower one is sought."""

    most_variance: float = 2e-3  # per site, over the square of `energy_unit`
    # The bias of an observable, over the amplitude of the excitations that the variance shows at one site.
    # With it, the errors of models small enough to diagonalise cover the truth.
    bias_per_amplitude: float = 1.5
    # The excitations of a Hamiltonian or a stiff model, such as spin waves, lie at this part of the unit.
    soft_share: float = 1 / 3
    mean_samples: int = 256  # random states, for the mean energy of one that has no couplings
    most_rounds: int = 200  # of mean-field steps, by which a product state has settled
    most_work: float = 1e8  # in multiply-adds for those, which keeps the check brief on a large problem


LIMITS = QuantumLimits()


def energy_unit(problem: Problem, point: Quantum, strengths: np.ndarray) -> float:
    """Returns the typical field that a spin feels, transverse and longitudinal together.

    A free spin's transverse magnetisation is Gamma over that field. So the magnetisation gives it for the
    states that were visited, which may never feel the largest couplings.
    """
    field = point.field * float(np.sqrt(np.mean(strengths**2)))
    if problem.has_operators:
        return visited_energy(problem, transverse_strength(problem, field))
    by_couplings = float(np.hypot(problem.scale, field))
    by_visited_states = np.sqrt(2) * field / max(point.transverse_magnetisation, 1e-300)
    return float(np.clip(by_visited_states, field, by_couplings))


def deviation_cap(problem: Problem, field: float) -> float | None:
    """Returns the most by which low excitations move a local energy, or None if nothing else moves it.

    A blockaded state, or one near a node, is rare and has a huge local energy. It adds only its deviation
    to the mean, and not the square of that over the unit. So the errors then rest on a `capped_variance`.
    """
    transverse = transverse_strength(problem, field)
    if not (problem.has_operators or is_stiff(problem, transverse)):
        return None
    return visited_energy(problem, transverse) * problem.n**0.5


def _variance_of_low_states(point: Quantum) -> float:
    return float(point.get("capped_variance", point.variance))


def add_variational_bias(problem: Problem, point: Quantum, strengths: np.ndarray) -> float:
    """Widens the errors by what the excited states in a trial state add, and returns the observables' bias.

    Excitations of the weight w and the energy D give the variance w D^2, and raise the energy by w D. Other
    quantities change with their amplitude, which is the root of w.
    """
    unit = energy_unit(problem, point, strengths)
    variance = _variance_of_low_states(point)
    if "capped_variance" in point:
        unit *= LIMITS.soft_share
    bias = LIMITS.bias_per_amplitude * float(np.sqrt(variance / problem.n)) / (2 * unit)
    point.widen_error("energy", variance / unit)
    point.widen_error("transverse_magnetisation", bias * min(1, 2 * abs(point.transverse_magnetisation)))
    return bias


def product_energy(problem: Problem, fields: np.ndarray, states: np.ndarray) -> float:
    """Returns the lowest energy of the product states to which mean-field steps lead from `states` [k, n]."""
    classical = problem.energy(states)
    lowest = float(classical.min())
    if problem.driver is not None and len(problem.driver) > len(problem.driver.off_diagonal):
        return np.inf  # the driver's diagonal would count too
    if problem.has_operators or not problem.hamiltonian.has_couplings:
        return lowest
    matrix = problem.matrix
    longitudinal = problem.fields[:, None]
    means = states[np.argsort(classical)[:16]].T.astype(float)
    across = fields[:, None]
    for _ in range(
        int(np.clip(LIMITS.most_work // (16 * (matrix.nnz + 10 * problem.n)), 2, LIMITS.most_rounds))
    ):
        local = matrix @ means + longitudinal
        energies = -(means * (local + longitudinal) / 2 + across * np.sqrt((1 - means**2).clip(0))).sum(0)
        lowest = min(lowest, float(energies.min()) + problem.offset)
        means = (means + local / np.hypot(local, across).clip(1e-300)) / 2
    return lowest


def _mean_energy(problem: Problem, field: float) -> float:
    """Returns the mean energy of all the states, or of a sector's. Without couplings it is sampled."""
    is_sampled = problem.driver is not None or not problem.hamiltonian.has_couplings
    states = problem.space.random(LIMITS.mean_samples if is_sampled else 0, np.random.default_rng(0))
    driver = 0.0
    if problem.driver is not None:
        diagonal = (term for term in problem.driver.terms() if not term[0])
        driver = sum(weight.real * states[:, list(signed)].prod(1).mean() for _, signed, weight in diagonal)
    if not problem.hamiltonian.has_couplings:
        return float(problem.energy(states).mean() + field * driver)
    spin = product = 0.0
    if composition := problem.space.composition:
        total = composition[1] - composition[0]
        spin = total / problem.n
        product = (total**2 - problem.n) / max(problem.n * (problem.n - 1), 1)
    return float(
        problem.offset - product * problem.couplings.sum() - spin * problem.fields.sum() + field * driver
    )


def add_v_score(problem: Problem, point: Quantum) -> None:
    """Adds n times the variance, over the squared distance of the energy from the mean of all states."""
    distance = point.energy - _mean_energy(problem, point.field)
    factor = problem.n / distance**2 if distance else 0.0
    if "v_score" not in point:  # a user's observable keeps its name
        point.update(v_score=factor * point.variance, v_score_error=factor * point.variance_error)


def check_energy(
    problem: Problem, point: Quantum, strengths: np.ndarray, low: np.ndarray, is_noisy: bool = False
) -> None:
    """Marks an energy as unreliable if it is plainly too high.

    `low` are classical states, found without the sampler. A path integral's variance `is_noisy`.
    """
    bound = product_energy(problem, point.field * strengths, low)
    if point.energy > bound + 4 * point.energy_error:
        point.mark_unreliable(f"a product state has the lower energy {bound:.8g}")
    unit = problem.n * energy_unit(problem, point, strengths) ** 2
    if _variance_of_low_states(point) - 4 * is_noisy * point.variance_error > LIMITS.most_variance * unit:
        point.mark_unreliable("the variance is large, so the state is far from an eigenstate")
