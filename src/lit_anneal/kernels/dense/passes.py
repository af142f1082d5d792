"""The masked dense model, one sample at a time. Vectors run along the hidden units, 16 at a time."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.simd import fold, load, splat, store, where

LANES = 16
_NEGLIGIBLE = 1e-20  # a smaller slope would only bring denormal numbers, which are slow


class Layers(NamedTuple):
    """Holds one instance's weights, or their gradient."""

    vectors: np.ndarray  # [n, k, hidden]
    heads: np.ndarray  # [n, k, hidden]
    biases: np.ndarray  # [n, k, hidden], of which only the first column counts
    offsets: np.ndarray  # [n, 1, hidden]
    latest: np.ndarray  # [1, k, hidden]


class DenseTape(NamedTuple):
    """Holds one instance's pass."""

    chosen: np.ndarray  # [B, n] the numbers of the states
    odds: np.ndarray  # [B, n, k] the mask's; the pass turns them into the model's probabilities
    uniforms: np.ndarray  # [B, n], or empty if the states are given
    sums: np.ndarray  # [B, hidden] of the earlier values' vectors
    hidden: np.ndarray  # [B, n, hidden]
    log_prob: np.ndarray  # [B] float64


@inlined
def _write_hidden(layers: Layers, tape: DenseTape, sample: int, site: int) -> None:
    sums = tape.sums[sample]
    before = tape.chosen[sample, site - 1]
    for at in range(0, len(sums), LANES):
        inputs = load(layers.offsets[site, 0], at, LANES)
        if site:
            total = load(sums, at, LANES) + load(layers.vectors[site - 1, before], at, LANES)
            store(sums, at, total)
            inputs += total + load(layers.latest[0, before], at, LANES)
        store(tape.hidden[sample, site], at, where(inputs < 0.0, 0.0, inputs))


@inlined
def _write_logits(
    layers: Layers, hidden: np.ndarray, site: int, odds: np.ndarray, logits: np.ndarray
) -> None:
    """Works out those of the values that the mask allows, less the largest."""
    top = -np.inf
    for value in range(len(odds)):
        if odds[value] > 0:
            products = splat(0.0, LANES)
            for at in range(0, len(hidden), LANES):
                products += load(hidden, at, LANES) * load(layers.heads[site, value], at, LANES)
            store(logits, value, fold(fold(fold(fold(products)))))
            logits[value] += layers.biases[site, value, 0]
            top = max(top, logits[value])
    for value in range(len(odds)):
        logits[value] -= top


@inlined
def _picked(weights: np.ndarray, level: float) -> int:
    """Returns the value at which the running sum of the weights reaches the level."""
    picked = 0
    below = 0.0
    for value in range(len(weights)):
        if weights[value] > 0 and below < level:
            picked = value
        below += weights[value]
    return picked


@kernel
def forward(
    layers: Layers, tape: DenseTape, first: int, last: int, is_counted: bool, scratch: np.ndarray
) -> None:
    """Draws or scores the variables first:last.

    If `is_counted`, it works out each one's odds from the first's. `scratch` is [2, k].
    """
    n = tape.chosen.shape[1]
    logits = scratch[0]
    weights = scratch[1]
    for sample in range(len(tape.chosen)):
        for site in range(first, last):
            odds = tape.odds[sample, site]
            _write_hidden(layers, tape, sample, site)
            _write_logits(layers, tape.hidden[sample, site], site, odds, logits)
            total = 0.0
            for value in range(len(odds)):
                if is_counted and site + 1 < n:
                    tape.odds[sample, site + 1, value] = odds[value]
                weights[value] = odds[value] * np.exp(logits[value]) if odds[value] > 0 else 0.0
                total += weights[value]
            if len(tape.uniforms):
                tape.chosen[sample, site] = _picked(weights, tape.uniforms[sample, site] * total)
            chosen = tape.chosen[sample, site]
            if odds[chosen] > 0:
                tape.log_prob[sample] += logits[chosen] + np.log(odds[chosen] / total)
            else:
                tape.log_prob[sample] = -np.inf
            if is_counted and site + 1 < n:
                tape.odds[sample, site + 1, chosen] -= 1
            for value in range(len(odds)):
                odds[value] = weights[value] / total


@inlined
def _add(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    for at in range(0, len(target), LANES):
        store(target, at, load(target, at, LANES) + load(source, at, LANES) * factor)


@kernel
def backward(
    layers: Layers, tape: DenseTape, upstream: np.ndarray, gradient: Layers, scratch: np.ndarray
) -> None:
    """Adds the gradient of the sum of `upstream` [B] times ln p. `scratch` is [2, hidden]."""
    pull = scratch[0]
    later_pulls = scratch[1]
    for sample in range(len(tape.chosen)):
        later_pulls[:] = 0
        for site in range(tape.chosen.shape[1] - 1, -1, -1):
            hidden = tape.hidden[sample, site]
            pull[:] = 0
            for value in range(tape.odds.shape[2]):
                slope = upstream[sample] * (
                    (value == tape.chosen[sample, site]) - tape.odds[sample, site, value]
                )
                if abs(slope) > _NEGLIGIBLE:
                    gradient.biases[site, value, 0] += slope
                    _add(gradient.heads[site, value], hidden, slope)
                    _add(pull, layers.heads[site, value], slope)
            for at in range(0, len(pull), LANES):
                store(pull, at, where(load(hidden, at, LANES) > 0.0, load(pull, at, LANES), 0.0))
            _add(gradient.offsets[site, 0], pull, 1.0)
            if site:
                before = tape.chosen[sample, site - 1]
                _add(later_pulls, pull, 1.0)
                _add(gradient.latest[0, before], pull, 1.0)
                _add(gradient.vectors[site - 1, before], later_pulls, 1.0)
