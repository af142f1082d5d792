"""Instances with a planted optimum that local search cannot find."""

import itertools
from collections import Counter

import numpy as np

import lit_anneal
from lit_anneal.problems.problem import Problem


def regular_parities(n: int, seed: int) -> dict[tuple[int, ...], int]:
    """3-regular 3-XORSAT: n products of three spins, each spin in three. The optimum is -n."""
    random = np.random.RandomState(seed)
    planted = random.choice([-1, 1], n)
    while True:
        scopes = np.sort([random.permutation(n) for _ in range(3)], 0).T
        if np.diff(scopes).all() and len(np.unique(scopes, axis=0)) == n:
            return {tuple(scope.tolist()): -int(planted[scope].prod()) for scope in scopes}


def xorsat(spins: int, seed: int) -> tuple[Problem, float]:
    """As couplings, with a helper spin for each product, after Hen (2019); and its lowest energy."""
    n = spins // 2
    fields = Counter[int]()
    couplings = Counter[tuple[int, int]]()
    for helper, (scope, sign) in enumerate(regular_parities(n, seed).items(), n):
        # (s1 + s2 + s3 + 2 helper - sign)^2 / 2 can be 0 if the product is the sign, and else is at least 2.
        weights = {**dict.fromkeys(scope, 1), helper: 2}
        fields.update({spin: -sign * weight for spin, weight in weights.items()})
        couplings.update({(u, v): weights[u] * weights[v] for u, v in itertools.combinations(weights, 2)})
    return lit_anneal.from_ising(fields, couplings), -4.0 * n
