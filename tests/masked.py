"""Small problems with a mask, and their truth by brute force."""

import itertools
from typing import NamedTuple

import numpy as np
import torch
from helpers import grid

import lit_anneal
from lit_anneal import Problem


class Case(NamedTuple):
    problem: Problem
    options: dict  # for `solve`
    states: np.ndarray  # all the allowed ones
    energies: np.ndarray

    def log_z(self, temperature):
        return np.logaddexp.reduce(-self.energies / temperature)

    def holds(self, states):
        known = {tuple(state) for state in self.states.tolist()}
        return all(tuple(state) in known for state in np.reshape(states, (-1, self.problem.n)).tolist())


def with_counts(values, counts):
    in_order = np.repeat(values, counts).tolist()
    return np.array(sorted(set(itertools.permutations(in_order))))


def obeys(state):
    """No value repeats its predecessor, and nothing may follow a 1 that follows a 2."""
    pairs = list(itertools.pairwise(state))
    return all(a != b for a, b in pairs) and (2, 1) not in pairs[:-1]


def rule(earlier):
    allowed = torch.ones(len(earlier), 3, dtype=torch.bool)
    if earlier.shape[1]:
        last = earlier[:, -1].long()
        allowed[torch.arange(len(earlier)), last] = False
    if earlier.shape[1] > 1:
        allowed &= ~((earlier[:, -2] == 2) & (earlier[:, -1] == 1))[:, None]
    return allowed


class Stepwise:
    """Is the same rule, with the last two values as its state."""

    def start(self, count):
        return torch.zeros(count, 0)

    def allowed(self, state, site):
        return rule(state)

    def advance(self, state, site, values):
        return torch.cat([state, values[:, None].float()], 1)[:, -2:]


def guarded(table, is_allowed):
    """Returns an energy that fails on a state outside the mask."""

    def energy(states):
        assert all(map(is_allowed, states.long().tolist()))
        return table[states.long(), states.long().roll(1, 1), torch.arange(states.shape[1])].sum(1)

    return energy


def case(name):
    table = torch.from_numpy(np.random.default_rng(3).normal(0, 0.7, (5, 5, 6)))
    options = {}
    if name in ("spins", "half"):
        problem = grid(2, 4, fields=0.3 * (name == "spins"))
        options = {"composition": [5, 3] if name == "spins" else [4, 4]}
        states = with_counts([-1, 1], options["composition"])
    elif name == "factors":
        factors = [((k, (k + 1) % 6), table[:3, :3, k].numpy()) for k in range(6)]
        factors.append(((0, 3), np.where(np.eye(3), np.inf, 0)))
        problem = lit_anneal.from_factors([3] * 6, factors)
        options = {"composition": [3, 2, 1]}
        states = with_counts(range(3), [3, 2, 1])
        states = states[states[:, 0] != states[:, 3]]
    elif name == "permutation":
        energy = guarded(table, lambda state: sorted(state) == [*range(5)])
        states = with_counts(range(5), [1] * 5)
        return Case(
            lit_anneal.from_function(energy, 5, 5),
            {"composition": [1] * 5},
            states,
            energy(torch.tensor(states)).numpy(),
        )
    else:
        energy = guarded(table, obeys)
        states = np.array([*filter(obeys, itertools.product(range(3), repeat=6))])
        problem = lit_anneal.from_function(energy, 6, 3, allowed=Stepwise() if name == "stepwise" else rule)
        return Case(problem, {}, states, energy(torch.tensor(states)).numpy())
    return Case(problem, options, states, problem.energy(states))
