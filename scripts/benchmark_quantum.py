"""Ground states in a transverse field: accuracy, and time beside NetKet's RBM."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate
from lit_anneal.util.text import table

LEVELS = (1e-3, 1e-4, 2e-5)
_FIRST_LIMIT = 0.1
_SPACING = 1.4
_JUDGING_CHUNKS = 128


class Case(NamedTuple):
    name: str
    source: ProblemConfig
    settings: dict[str, Any]
    seconds: float
    published: float | None = None  # by VarBench; otherwise protocol=exact gives the reference

    @property
    def problem(self) -> lit_anneal.Problem:
        return generate(self.source, self.source.seed)

    @property
    def reference(self) -> float:
        return self.published or self.solved(protocol="exact").energy

    def solved(self, **options: Any) -> Any:
        return lit_anneal.solve(self.problem, **self.settings, **options).instances[0].quantum


def cases() -> Iterator[Case]:
    ferro = ProblemConfig(couplings="ferro", periodic=True)
    yield Case("ring of 32", replace(ferro, kind="chain", size=32), {"final_field": 1}, 60, -40.76003249)
    yield Case("periodic 6 x 6", replace(ferro, size=6), {"final_field": 3}, 120, -115.2327073)
    yield Case("open 12 x 12", replace(ferro, size=12, periodic=False), {"final_field": 3}, 600, -457.04173)
    for seed in (1, 2, 3):
        fields = {"final_field": 1, "site_fields": np.random.default_rng(seed).uniform(0, 1, 40).tolist()}
        yield Case(f"random chain {seed}", ProblemConfig("chain", 40, seed), fields, 60)
    for seed, field in enumerate((0.3, 1.0, 2.0), 1):
        yield Case(
            f"4 x 4 glass {seed}",
            ProblemConfig("ea", 4, seed, couplings="gaussian"),
            {"final_field": field},
            60,
        )


def accuracy(case: Case, protocols: list[str], stretch: float) -> list:
    row = [case.name, case.settings["final_field"], case.seconds * stretch]
    reference = case.reference
    for protocol in protocols:
        point = case.solved(protocol=protocol, time_limit=case.seconds * stretch)
        row.append(
            f"{1 - point.energy / reference:.1e} "
            f"({point.energy_error / -reference:.0e}){'*' * (not point.reliable)}"
        )
        print(case.name, protocol, point.energy, row[-1], *point.doubts, flush=True)
    return row


@torch.no_grad()
def _precise_energy(folder: str) -> float:
    trained = lit_anneal.load_model(folder)
    field = lit_anneal.TransverseField()
    means = []
    for step in range(_JUDGING_CHUNKS):
        spins = trained.model.sample(lit_anneal.Draw(4096, 1, step)).spins
        transverse = trained.field * float(field.local_energy(trained.model, spins).mean())
        means.append(trained.problems[0].energy(spins[0].numpy()).mean() + transverse)
    return float(np.mean(means))


def our_times(case: Case, longest: float) -> dict[float, float]:
    """Each limit is a run of its own. Its model is judged off the clock, as the RBM is."""
    left = sorted(LEVELS)
    reached = {}
    limit = _FIRST_LIMIT
    while left and limit <= longest:
        with tempfile.TemporaryDirectory() as folder:
            result = lit_anneal.solve(
                case.problem, protocol="vqa", time_limit=limit, out=folder, **case.settings
            )
            error = 1 - _precise_energy(folder) / case.reference
        while left and error <= left[-1]:
            reached[left.pop()] = result.anneal_seconds
        limit *= _SPACING
    return reached


def race(case: Case, python: str, longest: float) -> Iterator[list]:
    def row(name: str, reached: dict[float, float]) -> list:
        print(case.name, name, reached, flush=True)
        return [
            case.name,
            name,
            *(f"{reached[each]:.2g}" if each in reached else f"over {longest:g}" for each in LEVELS),
        ]

    yield row("vqa", our_times(case, longest))
    source = case.source
    lattice = {"side": source.size, "dim": 1 if source.kind == "chain" else 2, "periodic": source.periodic}
    for alpha, symmetric in ((1, False), (2, True))[: 1 + source.periodic]:
        given = lattice | {
            "field": case.settings["final_field"],
            "reference": case.reference,
            "levels": LEVELS,
        }
        given |= {
            "alpha": alpha,
            "symmetric": symmetric,
            "rate": 0.04 / case.settings["final_field"],
            "seconds": longest,
        }
        command = [python, str(Path(__file__).parent / "benchmarking" / "rbm.py")]
        done = subprocess.run(command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True)
        yield row(
            f"{'symmetric ' * symmetric}RBM, alpha = {alpha}", dict(json.loads(done.stdout.splitlines()[-1]))
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the problems to run")
    parser.add_argument("--protocols", nargs="+", default=["vqa", "sqa"])
    parser.add_argument("--stretch", type=float, default=1.0, help="multiplies every time limit")
    parser.add_argument(
        "--netket", nargs="?", const=sys.executable, metavar="PYTHON", help="race its RBM instead"
    )
    chosen = parser.parse_args()
    wanted = [case for case in cases() if any(part in case.name for part in chosen.only)]
    if chosen.netket:
        rows = [
            row
            for case in wanted
            if case.published
            for row in race(case, chosen.netket, case.seconds * chosen.stretch)
        ]
        print(table(["problem", "solver", *(f"seconds to {level:.0e}" for level in LEVELS)], rows))
    else:
        print(
            table(
                ["problem", "field", "seconds", *chosen.protocols],
                [accuracy(case, chosen.protocols, chosen.stretch) for case in wanted],
            )
        )
        print("the relative error of the energy (the reported error); * was flagged unreliable")
