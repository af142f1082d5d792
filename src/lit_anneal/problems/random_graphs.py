"""The random graphs on which papers on neural optimisation are compared."""

import itertools
import math

import numpy as np

from ..config.schema import BA_EDGES, ProblemConfig
from ..util.errors import require

Graph = tuple[int, np.ndarray]  # the number of nodes, and the edges [2, E]

_LEAST_TIGHTNESS = 0.3  # of an RB graph, whose tightness is drawn between this and 1


def _nodes(config: ProblemConfig, random: np.random.RandomState) -> int:
    return random.randint(config.size, (config.max_size or config.size) + 1)


def attachments(config: ProblemConfig) -> int:
    return int(config.density or BA_EDGES)


def erdos_renyi(config: ProblemConfig, random: np.random.RandomState) -> Graph:
    """Draws an ER graph.

    Each pair is joined with the same probability. The gaps between joined pairs are drawn, to be quick.
    """
    n = _nodes(config, random)
    places = [np.array([-1])]
    pairs = n * (n - 1) // 2
    while places[-1][-1] < pairs:
        gaps = random.geometric(config.probability, int(pairs * config.probability) + 1)
        places.append(places[-1][-1] + np.cumsum(np.minimum(gaps, pairs + 1)))
    place = np.concatenate(places)[1:]
    place = place[place < pairs]
    firsts = np.cumsum(np.arange(n))  # node j + 1 has the pairs from firsts[j]
    later = np.searchsorted(firsts, place, "right")
    return n, np.array([place - firsts[later - 1], later])


def barabasi_albert(config: ProblemConfig, random: np.random.RandomState) -> Graph:
    """Grows a star, to which each new node attaches by m edges, preferring nodes in proportion to their
    degree.
    """
    n = _nodes(config, random)
    m = attachments(config)
    ends = [end for leaf in range(1, m + 1) for end in (0, leaf)]
    for node in range(m + 1, n):
        targets: dict[int, None] = {}
        while len(targets) < m:
            targets[ends[random.randint(len(ends))]] = None
        ends += [end for target in targets for end in (target, node)]
    return n, np.array(ends).reshape(-1, 2).T


def rb_shapes(config: ProblemConfig) -> list[tuple[int, int]]:
    """Returns the numbers of cliques, and of nodes in each, that a graph may have."""
    usual = max(2, round(math.sqrt(2 * config.size)))
    counts = config.cliques or [usual]
    sizes = config.clique_size or [max(2, math.ceil(config.size / counts[0]))]
    shapes = [
        (count, size)
        for count, size in itertools.product(*(range(span[0], span[-1] + 1) for span in (counts, sizes)))
        if config.max_size is None or config.size <= count * size <= config.max_size
    ]
    require(
        shapes,
        f"problem.cliques={counts} times problem.clique_size={sizes} is never between "
        f"problem.size={config.size} and problem.max_size={config.max_size}",
    )
    return shapes


def model_rb(config: ProblemConfig, random: np.random.RandomState) -> Graph:
    """Draws Xu and Li's model RB at its threshold: cliques, and bundles of edges between random pairs of
    them.

    A bundle avoids the earlier ones of its ordered pair. That gives the mean optimum of the published suites.
    """
    shapes = rb_shapes(config)
    count, size = shapes[random.randint(len(shapes))]
    tightness = random.uniform(_LEAST_TIGHTNESS, 1)
    joined = {(clique, clique): np.triu(np.ones((size, size), bool), 1).ravel() for clique in range(count)}
    for _ in range(int(count * math.log(size) / -math.log1p(-tightness)) - 1):
        first, second = random.choice(count, 2, replace=False).tolist()
        bundle = joined.setdefault((first, second), np.zeros(size * size, bool))
        bundle[random.permutation(np.flatnonzero(~bundle))[: int(tightness * size * size)]] = True
    edges = [
        size * np.array(pair)[:, None] + np.divmod(np.flatnonzero(bundle), size)
        for pair, bundle in joined.items()
    ]
    n = count * size
    low, high = np.sort(np.concatenate(edges, 1), 0)
    return n, np.array(np.divmod(np.unique(low * n + high), n))


GRAPHS = {"er": erdos_renyi, "ba": barabasi_albert, "rb": model_rb}


def most_nodes_and_edges(config: ProblemConfig) -> tuple[int, int]:
    """Returns the size, which is known before anything is allocated.

    For an ER graph, the edges are those expected.
    """
    n = config.max_size or config.size
    if config.kind == "rb":
        count, size = max(rb_shapes(config), key=lambda shape: shape[0] * shape[1] ** 2)
        return count * size, math.ceil(count * size**2 * (0.5 + math.log(size)))
    return n, n * attachments(config) if config.kind == "ba" else int(config.probability * n * (n - 1) / 2)
