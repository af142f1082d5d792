"""NetKet's symmetric RBM, for a job that benchmark_hamiltonians.py sends as JSON. Compiling is not timed."""

import json
import sys
import time
from typing import Any

import netket as nk
import numpy as np
import optax

SAMPLES = 1024
RATE = 0.01
LONGEST_STEP = 0.15  # without a limit, the J1-J2 and Rydberg models diverge
FEATURES = 2  # hidden units for each spin, or as near as the symmetries allow


def operator_of(hilbert: Any, terms: list[tuple[list[int], list[int], float]]) -> Any:
    strings = []
    weights = []
    for flipped, signed, weight in terms:
        letters = ["IXZY"[(site in flipped) + 2 * (site in signed)] for site in range(hilbert.size)]
        strings.append("".join(letters))
        weights.append((weight * 1j ** letters.count("Y")).real)
    return nk.operator.PauliStringsJax(hilbert, strings, weights)


def main() -> None:
    job = json.load(sys.stdin)
    n = job["n"]
    hilbert = nk.hilbert.Spin(0.5, n, total_sz=0 if job["is_conserved"] else None)
    operator = operator_of(hilbert, job["terms"])
    if job["is_conserved"]:
        bonds = sorted({tuple(flipped) for flipped, _, _ in job["terms"] if flipped})
        sampler = nk.sampler.MetropolisExchange(hilbert, graph=nk.graph.Graph(bonds), n_chains=128)
    else:
        sampler = nk.sampler.MetropolisLocal(hilbert, n_chains=128)
    symmetries = np.array(job["symmetries"])
    model = nk.models.RBMSymm(
        symmetries=nk.utils.HashableArray(symmetries),
        alpha=max(FEATURES, len(symmetries) / n + 1e-9),
        param_dtype=complex if job["is_complex"] else float,
    )
    state = nk.vqs.MCState(sampler, model, n_samples=SAMPLES, seed=job["seed"], sampler_seed=job["seed"])
    optimizer = optax.chain(optax.clip_by_global_norm(LONGEST_STEP / RATE), optax.sgd(RATE))
    preconditioner = nk.optimizer.SR(diag_shift=0.01, holomorphic=job["is_complex"])
    driver = nk.driver.VMC(operator, optimizer, variational_state=state, preconditioner=preconditioner)
    driver.run(2, out=None, show_progress=False)
    began = time.monotonic()
    while time.monotonic() - began < 0.92 * job["seconds"]:
        driver.run(5, out=None, show_progress=False)
    energies: list[float] = []
    while len(energies) < 2 or time.monotonic() - began < job["seconds"]:
        state.sample()
        energies.append(float(state.expect(operator).mean.real))
    print(json.dumps([np.mean(energies), np.std(energies, ddof=1) / len(energies) ** 0.5]))


if __name__ == "__main__":
    main()
