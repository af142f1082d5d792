"""The swap kernels, and the chains for functions, which are their plain twin."""

import numpy as np
import pytest
from helpers import chi_square
from masked import case

from lit_anneal.mcmc.functions import FunctionChains
from lit_anneal.mcmc.replicas import replicas_of
from lit_anneal.mcmc.swaps import SwapChains
from lit_anneal.problems.masks.compositions import with_composition


@pytest.mark.parametrize("is_plain", [False, True])
@pytest.mark.parametrize("name", ["spins", "factors"])
def test_swaps_draw_the_boltzmann_distribution(name, is_plain):
    known = case(name)
    problem = with_composition(known.problem, known.options["composition"])
    chains = FunctionChains([problem], 3000, 1) if is_plain else SwapChains([problem], 3000, 1, 2, wall=60.0)
    chains.start_from([known.states[:1]])
    chains.thermal_sweeps(np.full(30, 2.0))
    states = chains.states()[0, :, 0]
    numbers = {tuple(state): k for k, state in enumerate(known.states.tolist())}
    found = np.array([numbers[tuple(state)] for state in states.tolist()])
    assert chi_square(found, np.exp(-known.energies / 2 - known.log_z(2))) > 1e-5
    assert chains.current_energies()[0, :, 0] == pytest.approx(known.energies[found])
    assert chains.records()[0] == pytest.approx(known.energies.min())


def test_the_threads_do_not_change_the_chains():
    known = case("spins")
    problem = with_composition(known.problem, known.options["composition"])
    both = [replicas_of([problem], 500, 1, 4, threads) for threads in (1, 3)]
    for chains in both:
        chains.thermal_sweeps(np.full(10, 1.0))
    np.testing.assert_array_equal(*(chains.states() for chains in both))
