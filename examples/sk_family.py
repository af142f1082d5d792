"""Trains one network on ever new Sherrington-Kirkpatrick glasses, and tests it on some that it never saw."""

import tempfile
from collections.abc import Sequence

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn

import lit_anneal
from lit_anneal import Ansatz, Couplings, Draw, Problem, Samples

SPINS = 16
TEMPERATURE = 0.5


class LookAhead(Ansatz):
    """Chooses each spin from its local field, and from what it would do to the later spins."""

    def __init__(self, problems: Sequence[Problem], width: int = 16) -> None:
        super().__init__(problems[0].n, len(problems))
        self.message = nn.Sequential(nn.Linear(4, width), nn.SiLU(), nn.Linear(width, width))
        self.decision = nn.Sequential(nn.Linear(width + 2, width), nn.SiLU(), nn.Linear(width, 1))

    def set_couplings(self, couplings: Couplings) -> None:
        self.matrix = couplings.matrix().float()

    def logit(self, spins: Tensor, site: int) -> Tensor:
        """Returns the logit [I, B] that this site is up, from the spins before it."""
        fields = spins[..., :site] @ self.matrix[:, :site, site:]  # on this site and the later ones
        own, later = fields[..., :1], fields[..., 1:]
        bonds = self.matrix[:, None, site, site + 1 :].expand_as(later)
        among_later = self.matrix[:, site + 1 :, site + 1 :]
        reaction = torch.tanh(later / TEMPERATURE) @ among_later
        echo = bonds @ among_later
        position = torch.full_like(own, site / self.n)
        scores = []
        for value in (1, -1):
            messages = self.message(torch.stack([value * bonds, later, reaction, value * echo], -1)).sum(2)
            scores.append(self.decision(torch.cat([messages, value * own, position], -1))[..., 0])
        return scores[0] - scores[1]

    def log_prob(self, spins: Tensor) -> Tensor:
        logits = torch.stack([self.logit(spins, site) for site in range(self.n)], -1)
        return nn.functional.logsigmoid(logits * spins).sum(-1)

    def sample(self, draw: Draw) -> Samples:
        uniforms = self.uniforms(draw)
        spins = uniforms[..., :0]
        log_prob = torch.zeros_like(uniforms[..., 0])
        for site in range(self.n):
            logit = self.logit(spins, site)
            spin = torch.where(uniforms[..., site] < logit.sigmoid(), 1.0, -1.0)
            spins = torch.cat([spins, spin[..., None]], -1)
            log_prob = log_prob + nn.functional.logsigmoid(logit * spin)
        return Samples(spins, log_prob)


def train(folder: str) -> None:
    torch.manual_seed(0)
    data = lit_anneal.FreshInstances(lambda seed: lit_anneal.generate("sk", SPINS, seed), instances=8)
    module = lit_anneal.VCA(LookAhead(data.problems), samples=16, lr=5e-3, eval_samples=64)
    timetable = lit_anneal.Timetable(temperature=TEMPERATURE, final_temperature=TEMPERATURE, time_limit=60)
    schedule = lit_anneal.AnnealingSchedule(timetable, steps_per_batch=1)
    trainer = pl.Trainer(
        accelerator="cpu",
        max_epochs=-1,
        callbacks=[schedule],
        default_root_dir=folder,
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, data)


def divergence(trained: lit_anneal.TrainedModel, problem: Problem, log_z: float) -> float:
    """Returns how far the network's bound on ln Z is below the exact value, in nats."""
    states = trained.sample(1000)[0]
    log_prob = 2 * trained.log_amplitudes(states)[0]
    return log_z + float(np.mean(problem.energy(states) / TEMPERATURE + log_prob))


def main(tests: int = 20) -> None:
    gaps: dict[str, list[float]] = {"uniform": [], "the family's network": [], "a network for each": []}
    with tempfile.TemporaryDirectory() as folder:
        train(f"{folder}/family")
        for seed in range(tests):
            unseen = lit_anneal.generate("sk", SPINS, seed)
            exact = lit_anneal.solve(unseen, protocol="exact", final_temperature=TEMPERATURE)
            log_z = exact.instances[0].thermal["log_z"]  # type: ignore[index]
            gaps["uniform"].append(log_z - SPINS * np.log(2))
            shared = lit_anneal.load_model(f"{folder}/family", ansatz=LookAhead, problem=unseen)
            gaps["the family's network"].append(divergence(shared, unseen, log_z))
            lit_anneal.solve(unseen, final_temperature=TEMPERATURE, time_limit=1, out=f"{folder}/{seed}")
            own = lit_anneal.load_model(f"{folder}/{seed}")
            gaps["a network for each"].append(divergence(own, unseen, log_z))
    print(f"ln Z less its variational bound, on {tests} unseen instances (0 is exact):")
    for name, values in gaps.items():
        print(f"  {name:22}{np.mean(values):6.2f} on average, and {max(values):.2f} at worst")


if __name__ == "__main__":
    main()
