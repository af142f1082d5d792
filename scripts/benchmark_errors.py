"""How often the truth lies within the error bars that are called reliable.

Each case is a fresh random model, temperature or field, protocol and time limit. The truth is from
enumeration or diagonalisation, and for larger lattices from variable elimination.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import lit_anneal
from lit_anneal.util.text import table

THERMAL = ("vca", "sa", "pa", "pa on 2 ranks")
QUANTUM = ("vqa", "sqa")
LIMITS = (0.1, 0.3, 1.0, 3.0)  # seconds
_MOST_ENUMERATED = 16  # spins


class Case(NamedTuple):
    protocol: str
    model: dict[str, Any]  # the arguments of `generate`
    goal: dict[str, float]
    time_limit: float
    seed: int


def _random_model(random: np.random.Generator, is_quantum: bool) -> dict[str, Any]:
    couplings = str(random.choice(["gaussian", "pm1", "ferro", "uniform"]))
    periodic = bool(random.integers(2))
    models: list[dict[str, Any]] = [
        {"kind": "sk", "size": int(random.integers(8, 15))},
        {"kind": "chain", "size": int(random.integers(8, 15)), "couplings": couplings, "periodic": periodic},
        {"kind": "ea", "size": int(random.integers(3, 5)), "couplings": couplings, "periodic": periodic},
    ]
    if not is_quantum:
        models += [
            {"kind": "pspin", "size": int(random.integers(8, 15))},
            {"kind": "ea", "size": int(random.integers(6, 9)), "couplings": couplings, "periodic": periodic},
            {"kind": "ea", "size": int(random.integers(10, 17)), "couplings": couplings},
        ]
    fields = {"random_field": 0.3} if random.random() < 0.3 else {}
    return models[random.integers(len(models))] | fields | {"seed": int(random.integers(10**6))}


def cases(protocols: list[str], count: int, seed: int) -> Iterator[Case]:
    for number in range(count):
        random = np.random.default_rng([seed, number])
        protocol = protocols[number % len(protocols)]
        model = _random_model(random, protocol in QUANTUM)
        value = lit_anneal.generate(**model).scale * float(np.exp(random.uniform(np.log(0.12), np.log(2.5))))
        goal = {"final_field" if protocol in QUANTUM else "final_temperature": value}
        yield Case(protocol, model, goal, float(random.choice(LIMITS)), number)


def _observables(spins: np.ndarray, chances: np.ndarray, temperature: float) -> dict[str, float]:
    n = spins.shape[1]
    first, second, fourth = (chances @ np.abs(spins.mean(1)) ** power for power in (1, 2, 4))
    correlations = spins.T @ (chances[:, None] * spins)
    return {
        "abs_magnetisation": first,
        "susceptibility": n * (second - first**2) / temperature,
        "binder": 1 - fourth / (3 * second**2),
        "overlap_squared": float((correlations**2).mean()),
    }


def _ground_state(spins: np.ndarray, energies: np.ndarray, field: float) -> dict[str, float]:
    size, n = spins.shape
    rows = np.arange(size).repeat(n)
    flips = sp.csr_array((np.ones(size * n), (rows, rows ^ np.tile(1 << np.arange(n), size))))
    (energy,), vectors = eigsh(sp.diags_array(energies) - field * flips, 1, which="SA", v0=np.ones(size))
    state = np.abs(vectors[:, 0])
    found = {"energy": energy, "transverse_magnetisation": state @ (flips @ state) / n}
    return found | _observables(spins, state**2, 1.0)


def truth(case: Case) -> dict[str, float]:
    problem = lit_anneal.generate(**case.model)
    (value,) = case.goal.values()
    if problem.n > _MOST_ENUMERATED:
        point = lit_anneal.solve(problem, protocol="exact", final_temperature=value).instances[0].curve[0]
        return {key: point[key] for key in ("log_z", "energy", "entropy", "heat_capacity")}
    spins = 2.0 * (np.arange(2**problem.n)[:, None] >> np.arange(problem.n) & 1) - 1
    energies = problem.energy(spins)
    if case.protocol in QUANTUM:
        return _ground_state(spins, energies, value)
    log_z = float(np.logaddexp.reduce(-energies / value))
    chances = np.exp(-energies / value - log_z)
    energy = chances @ energies
    heat_capacity = chances @ (energies - energy) ** 2 / value**2
    found = {
        "log_z": log_z,
        "energy": energy,
        "entropy": log_z + energy / value,
        "heat_capacity": heat_capacity,
    }
    return found | _observables(spins, chances, value)


def _on_two_ranks(case: Case) -> dict[str, Any]:
    settings = {f"problem.{key}": value for key, value in case.model.items()}
    settings |= {f"anneal.{key}": value for key, value in case.goal.items()}
    settings |= {
        "protocol": "pa",
        "trainer.devices": 2,
        "anneal.time_limit": case.time_limit,
        "seed": case.seed,
    }
    with tempfile.TemporaryDirectory() as folder:
        settings |= {"wandb.mode": "disabled", "out": Path(folder, "run")}
        command = [sys.executable, "-m", "lit_anneal", *(f"{key}={value}" for key, value in settings.items())]
        subprocess.run(command, check=True, capture_output=True)
        return json.loads(Path(folder, "run", "result.json").read_text())["instances"][0]["thermal"]


def estimate(case: Case) -> dict[str, Any]:
    if "ranks" in case.protocol:
        return _on_two_ranks(case)
    options: dict[str, Any] = {
        "protocol": case.protocol,
        "time_limit": case.time_limit,
        "seed": case.seed,
        "threads": 1,
    }
    options |= case.goal
    return lit_anneal.solve(lit_anneal.generate(**case.model), **options).instances[0].curve[0]


def _shares(deviations: list[float]) -> str:
    return (
        " / ".join(f"{np.mean(np.abs(deviations) <= errors):.0%}" for errors in (2, 4)) if deviations else "-"
    )


def report(records: list[dict[str, Any]]) -> str:
    """Returns a table of the shares within two and within four errors."""
    deviations: dict[tuple[str, str], list[float]] = defaultdict(list)
    for record in records:
        point = record["estimate"]
        for key, value in record["truth"].items() if point["reliable"] else ():
            if key in point:
                deviation = (point[key] - value) / max(point[f"{key}_error"], 1e-300)
                for place in ((record["protocol"], key), (record["protocol"], "all")):
                    deviations[place].append(deviation)
    protocols = list(dict.fromkeys(record["protocol"] for record in records))
    flags = {
        name: [each["estimate"]["reliable"] for each in records if each["protocol"] == name]
        for name in protocols
    }
    keys = sorted({key for _, key in deviations}, key=lambda key: (key == "all", key))
    rows = [["called reliable", *(f"{sum(each)} of {len(each)}" for each in flags.values())]]
    rows += [[key, *(_shares(deviations[protocol, key]) for protocol in protocols)] for key in keys]
    return table(["within 2 / 4 errors", *protocols], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=240)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--protocols", nargs="+", default=[*THERMAL, *QUANTUM], choices=[*THERMAL, *QUANTUM])
    parser.add_argument("--records", type=Path, help="a file that gets a line of JSON for each case")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    records = []
    for case in cases(arguments.protocols, arguments.cases, arguments.seed):
        records.append(case._asdict() | {"truth": truth(case), "estimate": estimate(case)})
        if arguments.records:
            with arguments.records.open("a") as file:
                print(json.dumps(records[-1]), file=file)
    print(report(records))


if __name__ == "__main__":
    main()
