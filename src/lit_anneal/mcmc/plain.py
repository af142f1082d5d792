"""Metropolis for any energy, at one call of it for each move of all the chains."""

import numpy as np

from ..engine.defaults import START_TEMPERATURE
from ..problems.energy import Energy


def metropolis(
    energy: Energy, states: np.ndarray, temperatures: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Returns the states [k, n] after one attempted move at each temperature."""
    energies = energy(states)
    states = states.copy()
    for temperature in temperatures:
        new = energy(proposed := energy.space.neighbours(states, random))
        accepted = new - energies <= temperature * random.exponential(size=len(states))
        states[accepted] = proposed[accepted]
        energies[accepted] = new[accepted]
    return states


def plain_anneal(energy: Energy, count: int, moves: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    temperatures = np.linspace(1, 0, moves) ** 2 * START_TEMPERATURE * energy.scale
    return metropolis(energy, energy.space.random(count, random), temperatures, random)
