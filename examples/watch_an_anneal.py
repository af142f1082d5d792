"""Draws what variational neural annealing does: a network follows the Boltzmann distribution as it cools."""

import itertools
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from matplotlib.figure import Figure

import lit_anneal

problem = lit_anneal.generate("ea", 4, couplings="gaussian")
states = np.array([*itertools.product([-1, 1], repeat=problem.n)], np.float32)
energies = problem.energy(states)
waiting = [3.0, 1.2, 0.3]
seen: dict[float, np.ndarray] = {}


class Watch(pl.Callback):
    """Keeps the network's probability of every state, at a few temperatures on the way down."""

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, *_: Any) -> None:
        if waiting and 0 < module.temperature <= waiting[0]:
            waiting.pop(0)
            with torch.no_grad():
                seen[module.temperature] = (
                    module.model.log_prob(torch.from_numpy(states)[None])[0].exp().numpy()
                )


lit_anneal.solve(problem, temperature=4.0, n_annealing=200, callbacks=[Watch()])

figure = Figure((9, 2.7), layout="constrained")
bins = np.linspace(energies.min() - 0.01, 5, 25)
for axes, (temperature, chances) in zip(figure.subplots(1, len(seen), sharex=True), seen.items()):
    exact = np.exp((energies.min() - energies) / temperature)
    axes.stairs(np.histogram(energies, bins, weights=chances)[0], bins, fill=True, label="the network")
    axes.stairs(
        np.histogram(energies, bins, weights=exact / exact.sum())[0], bins, color="black", label="exact"
    )
    axes.set(title=f"temperature {temperature:.1f}", xlabel="energy")
figure.axes[0].set_ylabel("probability")
figure.axes[-1].legend()
figure.savefig("annealing.png", dpi=100)
print("wrote annealing.png")
