"""The permutations of the spins that leave operators as they are, found from their terms alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..problem import Problem
from .operator import Flips, Operator
from .signs import operators_of


@dataclass(frozen=True)
class SymmetrySearch:
    """Bounds the search, which then takes well under a second."""

    most_spins: int = 400
    most_found: int = 1200
    most_work: float = 3e8  # in comparisons of two pairs of sites
    digits: int = 9  # weights that agree in so many are equal


SEARCH = SymmetrySearch()


def _rounded(weights: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp((weights.real + np.pi * weights.imag) * np.sqrt(2))
    return np.ldexp(mantissas.round(SEARCH.digits), exponents)


def _pair_colours(operators: Sequence[Operator]) -> np.ndarray:
    """Returns numbers [n, n] that every symmetry keeps: for each pair its terms, and its distance."""
    n = operators[0].n
    random = np.random.default_rng(0)
    colours = np.zeros((n, n), np.int64)
    for operator in operators:
        letters = Flips(n, operator.flipped).incidence + 2 * Flips(n, operator.signed).incidence
        kinds = np.unique(_rounded(operator.weights), return_inverse=True)[1]
        tags = random.integers(1, 2**40, len(operator))[kinds]
        letters = letters.astype(np.int64)
        colours += (letters.T @ (letters * letters * tags[:, None])).toarray()
    distances = shortest_path(colours != 0, unweighted=True)
    colours += np.where(np.isfinite(distances), distances, n).astype(np.int64)
    return np.unique(colours, return_inverse=True)[1].reshape(n, n).astype(np.int32)


def _candidates(colours: np.ndarray) -> Iterator[np.ndarray]:
    """Yields the permutations that keep the colours, by backtracking."""
    n = len(colours)
    kinds = np.unique(np.sort(colours, 1), axis=0, return_inverse=True)[1].ravel()
    waiting = [(kinds[:, None] == kinds, -1, -1)]  # the images that each site may have, and a choice to try
    for _ in range(int(SEARCH.most_work / max(n * n, 10**4))):
        if not waiting:
            return
        images, site, image = waiting.pop()
        if site >= 0:
            images = images & (colours[site, :, None] == colours[image])
            images[:, image] = images[site] = False
            images[site, image] = True
        counts = images.sum(1)
        if counts.max() == 1 == counts.min():
            yield images.argmax(1)
        elif counts.min() > 0:
            site = int(np.where(counts > 1, counts, n + 1).argmin())
            waiting += [(images, site, image) for image in np.flatnonzero(images[site])[::-1]]


def _fingerprint(operator: Operator, tags: np.ndarray) -> np.ndarray:
    """Returns a sorted number for each term, from its weight and the `tags` [2, n + 1] of its sites."""
    sites = tags[0, operator.flipped].sum(1) + tags[1, operator.signed].sum(1)
    return np.sort(sites ^ _rounded(operator.weights).view(np.int64))


def all_symmetries(operators: Sequence[Operator]) -> np.ndarray:
    """Returns the permutations [G, n], or as many as a brief search finds."""
    n = operators[0].n
    found = [np.arange(n)]
    if n > SEARCH.most_spins:
        return np.array(found)
    tags = np.random.default_rng(0).integers(0, 2**48, (2, n + 1))
    originals = [_fingerprint(each, tags) for each in operators]
    for permutation in _candidates(_pair_colours(operators)):
        moved = tags[:, np.append(permutation, n)]
        is_kept = all(np.array_equal(_fingerprint(a, moved), b) for a, b in zip(operators, originals))
        if is_kept and np.array_equal(np.sort(permutation), found[0]):
            found.append(permutation)
        if len(found) > SEARCH.most_found:
            break
    return np.unique(found, axis=0)


def _generated(generators: list[np.ndarray], most: int) -> dict[bytes, np.ndarray] | None:
    """Returns the group that the permutations generate, or None if it has more than `most` elements."""
    elements = [np.arange(len(generators[0]))]
    group = {elements[0].tobytes(): elements[0]}
    for element in elements:
        for product in (element[generator] for generator in generators):
            if product.tobytes() not in group:
                group[product.tobytes()] = product
                elements.append(product)
        if len(elements) > most:
            return None
    return group


def subgroup(symmetries: np.ndarray, most: int) -> np.ndarray:
    """Returns a group [G, n] of up to `most` of them, with the identity first.

    It prefers those that move every site, as a translation does.
    """
    identity = np.arange(symmetries.shape[1])
    generators = [identity]
    group = {identity.tobytes(): identity}
    for permutation in symmetries[np.argsort((symmetries == identity).sum(1), kind="stable")]:
        if 2 * len(group) > most:
            break
        if permutation.tobytes() not in group and (larger := _generated([*generators, permutation], most)):
            generators.append(permutation)
            group = larger
    return np.array(list(group.values()))


def symmetry_group(
    problem: Problem, site_fields: Sequence[float] | None, has_field: bool, most: int
) -> np.ndarray:
    """Returns a group [G, n] of up to `most` symmetries of the problem and of what Gamma multiplies."""
    operators = operators_of(problem, has_field)
    if problem.operator is None:
        if not problem.hamiltonian.has_couplings:
            return np.arange(problem.n)[None]
        operators.append(Operator.of_couplings(problem.pairwise))
    if site_fields:
        operators.append(Operator.transverse_field(np.array(site_fields)))
    return subgroup(all_symmetries(operators), most)
