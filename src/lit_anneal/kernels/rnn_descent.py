"""Fused VCA steps of the paper's RNNs.

The path is cut into stretches, dealt to the threads in turn, and blocks of samples pass from one to the next
as in a pipeline. Weights then never move between cores, which would cost more than the arithmetic; all
blocks use a stretch's weights while they are cached; and a site's gradient goes straight into Adam.
"""

import numpy as np

from . import adam
from .descent import Descent, Ledger, keep_best, own_rows, write_advantage
from .jit import inlined, kernel
from .noise import stream_keys
from .rnn import Cells, Tape, run_site
from .rnn_backward import clear_errors, site_errors, site_gradient
from .simd import load, peek, splat, store, to_doubles, to_mask, where
from .threads import await_phase, claim_part, finish_part, share
from .tiles import WIDTH

_STRETCH_WEIGHTS = 2**17  # 512 kB, which a core's own cache holds


@inlined
def _account(hamiltonian: tuple, row: int, site: int, tape: Tape, ledger: Ledger, unit: int) -> None:
    """Add a site's log-conditional, and its energy with the sites before it."""
    start, earlier, couplings, fields = hamiltonian
    bits, own, at = tape.bits[unit], couplings[row], unit * WIDTH
    local = splat(fields[row, site], WIDTH)
    for edge in range(start[site], start[site + 1]):
        local += where(to_mask(peek(bits, peek(earlier, edge)), WIDTH), 1.0, -1.0) * peek(own, edge)
    if site == 0:
        ledger.energy[unit] = 0
        ledger.log_prob[unit] = 0
    energy = where(to_mask(bits[site], WIDTH), 0.0 - local, local)
    store(ledger.energy, at, load(ledger.energy, at, WIDTH) + to_doubles(energy))
    log_conditional = load(tape.log_conditional[unit], site * WIDTH, WIDTH)
    store(ledger.log_prob, at, load(ledger.log_prob, at, WIDTH) + to_doubles(log_conditional))


@kernel
def descend(
    member: int,
    members: int,
    boards: np.ndarray,
    model: tuple[Cells, tuple],
    optimizer: tuple,
    plan: Descent,
    buffers: tuple[Tape, Ledger, np.ndarray, tuple, np.ndarray],
) -> None:
    """Train every row. `optimizer` is (weights, first moments, second moments), each [row, parameters].

    `model` ends with the Hamiltonian; `buffers` with errors, scratch, and one site's gradient per member.
    """
    (cells, hamiltonian), (tape, ledger, errors, scratch, gradients) = model, buffers
    rows, sites, flow = len(optimizer[0]), len(cells.head), (ledger.advantage, errors)
    blocks, parts, gradient = len(tape.bits) // rows, members if len(boards) else 1, gradients[member]
    own = (scratch[0][member], scratch[1][member], scratch[2][member])
    shared, lap = cells.head[0] == cells.head[-1], max(blocks, parts)
    laps = max(1, min(optimizer[0].shape[1] // _STRETCH_WEIGHTS, sites) // parts)
    stretches, stages = laps * parts, (laps - 1) * lap + blocks + parts - 1
    for row in own_rows(member, members, boards, rows):
        weights, base = optimizer[0][row], row * blocks
        for phase in range((2 * stages + 1) * plan.steps):
            step, stage = divmod(phase, 2 * stages + 1)
            for turn in range(parts):
                part = (member + turn) % parts
                if not claim_part(boards, row, part, phase, turn == 0):
                    continue
                is_forward = stage < stages
                place = part if is_forward else parts - 1 - part
                laps_done, block = divmod(stage % stages - place, lap)
                stretch = (laps_done if is_forward else laps - 1 - laps_done) * parts + part
                first, last = share(stretch, stretches, sites)
                unit, has_block = base + block, 0 <= laps_done < laps and block < blocks
                if is_forward and has_block:
                    site_key, sample_key = stream_keys(plan.draw.seed, plan.draw.step + step, row)
                    for site in range(first, last):
                        run_site(
                            cells, site, weights, tape, unit, (site_key, sample_key, block * WIDTH), True
                        )
                        _account(hamiltonian, row, site, tape, ledger, unit)
                    clear_errors(cells, errors, unit, first, last)
                    if last == sites:
                        keep_best(ledger, unit, tape.bits[unit], plan.draw.size - block * WIDTH)
                elif stage < 2 * stages and has_block:
                    if last == sites:
                        write_advantage(ledger, base, block, plan, False)
                    for site in range(last - 1, first - 1, -1):
                        site_errors(cells, site, weights, tape, unit, flow, own[1])
                elif stage == 2 * stages:
                    sizes = adam.step_sizes(plan.rate, plan.adam_steps + step + 1)
                    for site in range(sites):
                        owner = 0 if shared else ((site + 1) * stretches - 1) // sites % parts
                        if owner != part:
                            continue
                        used, at = (base, plan.draw.size), cells.matrix[site * cells.layers]
                        state = (weights[at:], optimizer[1][row, at:], optimizer[2][row, at:])
                        adding = shared and site > 0
                        site_gradient(cells, site, tape, used, flow, own, (gradient, state), adding)
                        if not shared or site == sites - 1:
                            adam.update_range(state, gradient, 0, len(gradient), sizes)
                finish_part(boards, row)
            await_phase(boards, row, parts, phase)
