"""SA's sweeps, with the running weights of annealed importance sampling."""

import numpy as np

from ..primitives.jit import kernel
from ..primitives.threads import share
from .chains import LANES, Chains, Hamiltonian
from .sa import sweep


@kernel
def weighted_sweep(
    member: int,
    members: int,
    problem: Hamiltonian,
    chains: Chains,
    scratch: np.ndarray,
    steps: tuple[np.ndarray, np.ndarray],
    log_weights: np.ndarray,
) -> None:
    """Sweeps, and updates the importance weights.

    `steps` are the temperatures, and how much beta rises to each. `log_weights` is [unit, 16].
    """
    temperatures, rises = steps
    for step in range(len(rises)):
        for unit in range(*share(member, members, len(log_weights))):
            for lane in range(LANES):
                log_weights[unit, lane] -= rises[step] * chains.energy[unit, 0, lane]
        sweep(member, members, problem, chains, scratch, temperatures[step : step + 1])
