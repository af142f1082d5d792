"""Ground states of quantum Hamiltonians against exact energies, with the default settings and a time limit.

With --netket, NetKet's symmetric RBM gets the same seconds on the same cores.
"""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import lit_anneal
from lit_anneal.problems.operators.signs import sign_rule
from lit_anneal.problems.operators.symmetries import symmetry_group


class Case(NamedTuple):
    kind: str
    size: int
    options: dict[str, Any]
    exact: float | None  # from VarBench; None is diagonalised here
    seconds: float
    target: float | None = None


CASES = {
    "ring of 20": Case("heisenberg", 20, {"dim": 1, "periodic": True}, -35.6175461, 60, 1e-4),
    "4 x 4": Case("heisenberg", 4, {"periodic": True}, -44.9139328, 60, 5e-4),
    "6 x 6": Case("heisenberg", 6, {"periodic": True}, -97.7575896, 120, 3e-3),
    "J1-J2 4 x 4": Case("heisenberg", 4, {"periodic": True, "j2": 0.5}, -33.8316934, 120, 5e-3),
    "J1-J2 6 x 6": Case("heisenberg", 6, {"periodic": True, "j2": 0.5}, -72.5485902, 120),
    "triangular 4 x 4": Case("heisenberg", 4, {"periodic": True, "lattice": "triangular"}, -34.2220597, 120),
    "Rydberg chain of 16": Case("rydberg", 16, {"dim": 1, "blockade": 3.3, "detuning": 1.5}, None, 30, 5e-4),
}


def by_netket(python: str, problem: lit_anneal.Problem, seconds: float, seed: int) -> tuple[float, float]:
    assert problem.operator is not None
    rule = sign_rule([problem.operator])
    signed = set(rule.sites.nonzero()[0].tolist())
    job = {
        "n": problem.n,
        "terms": [
            (flipped, sites, weight * (-1) ** len(signed & {*flipped}))
            for flipped, sites, weight in problem.operator.terms()
        ],
        "symmetries": symmetry_group(problem, None, False, 400).tolist(),
        "is_conserved": problem.operator.conserves_magnetisation,
        "is_complex": not rule.is_exact,
        "seconds": seconds,
        "seed": seed,
    }
    script = Path(__file__).with_name("netket_hamiltonian.py")
    done = subprocess.run(
        [python, script], input=json.dumps(job), stdout=subprocess.PIPE, text=True, check=True
    )
    energy, error = json.loads(done.stdout.splitlines()[-1])
    return energy, error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", help="the names of the cases to run")
    parser.add_argument("--stretch", type=float, default=1.0, help="multiplies every time limit")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0])
    parser.add_argument("--netket", metavar="PYTHON", help="runs NetKet instead, in this interpreter")
    chosen = parser.parse_args()
    for name in chosen.only or CASES:
        case = CASES[name]
        problem = lit_anneal.generate(case.kind, case.size, **case.options)
        exact = case.exact or lit_anneal.solve(problem, protocol="exact").instances[0].curve[-1].energy
        seconds = chosen.stretch * case.seconds
        for seed in chosen.seeds:
            remark = "NetKet"
            if chosen.netket:
                energy, error = by_netket(chosen.netket, problem, seconds, seed)
            else:
                result = lit_anneal.solve(problem, time_limit=seconds, seed=seed)
                point = result.instances[0].curve[-1]
                energy, error = point["energy"], point["energy_error"]
                remark = (
                    f"V-score {point['v_score']:.1e}, {result.steps:,} steps, reliable: {point['reliable']}"
                )
            print(
                f"{name}, {seconds:g} s, seed {seed}: {1 - energy / exact:.1e} ({error / abs(exact):.0e}) "
                f"against a target of {case.target}; {remark}",
                flush=True,
            )


if __name__ == "__main__":
    main()
