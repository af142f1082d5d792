"""Times a whole VCA step of the paper's RNNs against plain eager PyTorch, and measures peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from lit_anneal.config.loading import build_config, split_arguments
from lit_anneal.neural.models.rnn.wiring import NULL, Wiring, wire
from lit_anneal.runs.settings import collect
from lit_anneal.runs.source import problem_groups
from lit_anneal.util.text import table

CASES = {  # the settings, and how many steps to time
    "chain 128": ("config=paper/chain problem.size=128", 500),
    "EA 10x10": ("config=paper/ea10", 500),
    "EA 40x40": ("config=paper/ea40", 40),
    "SK 100": ("config=paper/sk100", 150),
    "Wishart 32": ("config=paper/wishart32", 1000),
}
ROUNDS = 5  # each side's fastest counts, since a shared machine only ever slows a run


class EagerRNN(nn.Module):
    """The obvious implementation: a Linear for every cell, and a Python loop over them."""

    def __init__(self, wiring: Wiring, hidden: int) -> None:
        super().__init__()
        self.wiring = wiring
        self.hidden = hidden
        widths = [wiring.inputs(cell % wiring.layers, hidden) - 1 for cell in range(len(wiring.cells))]
        self.linears = nn.ModuleList(nn.Linear(width, hidden) for width in widths)
        self.softmaxes = nn.ModuleList(nn.Linear(hidden, 2) for _ in wiring.path)

    def forward(self, one_hot: dict[int, Tensor]) -> Tensor:
        """log p of the spins in `one_hot`; those that are missing are drawn and added."""
        count = len(one_hot[NULL])
        states = {NULL: torch.zeros(count, self.hidden)}
        total = torch.zeros(count)
        for number, (cell, linear) in enumerate(zip(self.wiring.cells, self.linears)):
            parts = [states[k] for k in cell.states], [one_hot[k] for k in cell.spins]
            if self.wiring.tensorized:
                x = (torch.cat(parts[1], 1)[:, :, None] * torch.cat(parts[0], 1)[:, None]).flatten(1)
            else:
                x = torch.cat(parts[0] + parts[1], 1)
            states[number] = functional.elu(linear(x))
            site, layer = divmod(number, self.wiring.layers)
            if layer == self.wiring.layers - 1:
                conditional = self.softmaxes[site](states[number]).log_softmax(1)
                if site not in one_hot:
                    one_hot[site] = functional.one_hot(conditional[:, 1].exp().bernoulli().long(), 2).float()
                total = total + (conditional * one_hot[site]).sum(1)
        return total


def eager_seconds(arguments: list[str], repeats: int) -> float:
    """Sampling, scoring, backward and Adam. Leaving out the energy only favours this side."""
    config = build_config(collect(split_arguments(arguments)))
    problem = problem_groups(config.problem)[0][0]
    samples = config.train.samples or 1
    model = EagerRNN(wire(config.model.kind, problem, None), config.model.hidden)
    adam = torch.optim.Adam(model.parameters(), 1e-4)
    durations = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        spins = {NULL: torch.zeros(samples, 2)}
        with torch.no_grad():
            model(spins)
        adam.zero_grad()
        (model(spins) @ torch.randn(samples)).backward()
        adam.step()
        durations.append(time.perf_counter() - began)
    return sum(durations[1:]) / repeats


def our_run(arguments: list[str], steps: int, samples: int = 64) -> tuple[float, float]:
    """Seconds per step at the starting temperature, where a step is dearest, and peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [
            f"anneal.n_warmup={steps - 5}",
            "anneal.n_annealing=1",
            f"eval.samples={samples}",
            f"out={folder}",
        ]
        command = [sys.executable, "-m", "lit_anneal", *arguments, *settings, "wandb.mode=disabled"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        result = json.loads(Path(folder, "result.json").read_text())
    return result["anneal_seconds"] / result["steps"], peak / 1e9


def main() -> None:
    # Ours come first: on Linux a child's peak memory starts from its parent's.
    ours = [[our_run(settings.split(), steps) for settings, steps in CASES.values()] for _ in range(ROUNDS)]
    peaks = [our_run(["config=paper/chain"], 5, samples)[1] for samples in (10**4, 10**6)]
    rows = []
    for (name, (settings, steps)), (fast, peak) in zip(CASES.items(), map(min, zip(*ours))):
        plain = min(eager_seconds(settings.split(), max(1, steps // 30)) for _ in range(ROUNDS))
        rows.append([name, round(plain * 1e3), round(fast * 1e3, 2), round(plain / fast), round(peak, 2)])
    print(table(["case", "plain, ms", "ours, ms", "ratio", "our peak, GB"], rows))
    print(f"peak memory with 10^6 final samples over that with 10^4: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    main()
