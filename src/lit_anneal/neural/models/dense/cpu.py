"""Runs the masked dense model on its CPU kernels."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ....kernels.dense.passes import LANES, DenseTape, Layers, backward, forward
from ....problems.masks.space import MaskedSpace
from .. import bridge


def packed(vectors: Tensor, heads: Tensor, biases: Tensor, offsets: Tensor, latest: Tensor) -> Tensor:
    """Returns the weights as rows [I, rows, hidden] in the order of `Layers`, padded to whole vectors."""
    width = -(-vectors.shape[-1] // LANES) * LANES
    parts = (vectors, heads, biases, offsets, latest)
    return torch.cat([functional.pad(part, (0, width - part.shape[-1])).flatten(1, 2) for part in parts], 1)


def _layers(rows: np.ndarray, n: int, k: int) -> Layers:
    parts = np.split(rows, np.cumsum([n * k, n * k, n * k, n]))
    shapes = [(n, k), (n, k), (n, k), (n, 1), (1, k)]
    return Layers(*(part.reshape(*shape, -1) for part, shape in zip(parts, shapes)))


def _forward(space: MaskedSpace, layers: Layers, tape: DenseTape) -> None:
    scratch = np.zeros((2, space.largest), np.float32)
    if not space.has_dead_ends:
        tape.odds[:, 0] = space.composition
        forward(layers, tape, 0, space.n, True, scratch)
    elif not len(tape.uniforms):
        tape.odds[:] = space.odds_along(tape.chosen).swapaxes(0, 1)
        forward(layers, tape, 0, space.n, False, scratch)
    else:
        walk = space.walk(len(tape.chosen))
        for site in range(space.n):
            tape.odds[:, site] = walk.odds
            forward(layers, tape, site, site + 1, False, scratch)
            walk.advance(tape.chosen[:, site])


def run(
    space: MaskedSpace, weights: Tensor, uniforms: Tensor | None, given: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Returns the numbers of states [I, B, n], drawn from the `uniforms` or `given`, and their ln p."""
    n, k = space.n, space.largest
    source = given if uniforms is None else uniforms
    assert source is not None
    instances, count, _ = source.shape
    width = weights.shape[2]
    rows = bridge.as_array(weights)
    tapes = DenseTape(
        np.zeros(source.shape, np.int16) if given is None else space.indices(bridge.as_array(given)).copy(),
        np.empty((instances, count, n, k), np.float32),
        np.empty((instances, 0, n), np.float32) if uniforms is None else bridge.as_array(uniforms.float()),
        np.zeros((instances, count, width), np.float32),
        np.empty((instances, count, n, width), np.float32),
        np.zeros((instances, count)),
    )
    by_instance = [(_layers(own, n, k), DenseTape(*parts)) for own, *parts in zip(rows, *tapes)]
    for layers, tape in by_instance:
        _forward(space, layers, tape)

    def pull_back(upstream: Tensor) -> np.ndarray:
        gradient = np.zeros_like(rows)
        scratch = np.empty((2, width), np.float32)
        for (layers, tape), pulls, own in zip(by_instance, bridge.as_array(upstream.double()), gradient):
            backward(layers, tape, pulls, _layers(own, n, k), scratch)
        return gradient

    log_prob = bridge.differentiable(torch.from_numpy(tapes.log_prob), weights, pull_back)
    return torch.from_numpy(tapes.chosen), log_prob
