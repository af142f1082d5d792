"""NetKet's RBM under stochastic reconfiguration. It needs only NetKet, so it can run in another environment.

It reads a case as JSON, and prints the seconds of training after which each accuracy was first reached.
"""

import json
import math
import sys
import time
from typing import Any

import jax
import netket as nk

_SAMPLES = 1024
_SHIFT = 1e-3
_SPACING = 1.4
_ROUGH = 2**15
_PRECISE = 2**19  # samples, drawn off the clock


def relative_error(state: Any, hamiltonian: Any, reference: float, samples: int) -> tuple[float, float]:
    own = nk.vqs.MCState(
        state.sampler, state.model, n_samples=samples, n_discard_per_chain=50, chunk_size=4096, seed=1
    )
    own.parameters = state.parameters
    found = own.expect(hamiltonian)
    return float(1 - found.mean.real / reference), float(found.error_of_mean / -reference)


def times_to(case: dict[str, Any]) -> dict[float, float]:
    graph = nk.graph.Hypercube(case["side"], case["dim"], pbc=case["periodic"])
    space = nk.hilbert.Spin(0.5, graph.n_nodes)
    hamiltonian = nk.operator.IsingJax(space, graph, h=case["field"], J=-1.0)
    options = {"alpha": case["alpha"], "param_dtype": float}
    model = (
        nk.models.RBMSymm(graph.translation_group(), **options)
        if case["symmetric"]
        else nk.models.RBM(**options)
    )
    sampler = nk.sampler.MetropolisLocal(space, n_chains=128)
    state = nk.vqs.MCState(sampler, model, n_samples=_SAMPLES, n_discard_per_chain=1, seed=0, sampler_seed=0)
    driver = nk.driver.VMC_SR(
        hamiltonian,
        nk.optimizer.Sgd(case["rate"]),
        diag_shift=_SHIFT,
        on_the_fly=False,
        variational_state=state,
    )
    driver.run(2, show_progress=False)  # compiles
    left = sorted(case["levels"])
    reached = {}
    spent = 0.0
    next_look = 0.1
    while left and spent < case["seconds"]:
        began = time.perf_counter()
        driver.run(1, show_progress=False)
        jax.block_until_ready(state.parameters)
        if (spent := spent + time.perf_counter() - began) >= min(next_look, case["seconds"]):
            next_look = _SPACING * spent
            error, noise = relative_error(state, hamiltonian, case["reference"], _ROUGH)
            if not math.isfinite(error):
                raise SystemExit("the RBM diverged, so it needs a lower rate for a fair race")
            if any(abs(error - level) < 2 * noise for level in left):
                error = relative_error(state, hamiltonian, case["reference"], _PRECISE)[0]
            while left and error <= left[-1]:
                reached[left.pop()] = spent
    return reached


if __name__ == "__main__":
    print(json.dumps([*times_to(json.load(sys.stdin)).items()]))
