"""A dimod sampler, for Ocean programs. It needs the `ocean` extra."""

import secrets
from typing import Any

import dimod
import numpy as np

from .api import solve
from .problems.constructors import from_ising
from .runs.engines import ENGINES

_OPTIONS = (
    "config",
    "protocol",
    "threads",
    "time_limit",
    "n_annealing",
    "model",
    "anneal",
    "train",
    "baseline",
)


class AnnealSampler(dimod.Sampler):
    """Stands in for `SimulatedAnnealingSampler`. Keywords given here are defaults for every `sample` call."""

    def __init__(self, **options: Any) -> None:
        self.options = options

    @property
    def parameters(self) -> dict[str, list]:
        return {name: [] for name in ("num_reads", "seed", *_OPTIONS)}

    @property
    def properties(self) -> dict[str, Any]:
        return {"protocols": tuple(ENGINES)}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        num_reads: int | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> dimod.SampleSet:
        """`num_reads` rows: the best state seen, then final samples. No seed means a fresh one.

        Other keywords go to `lit_anneal.solve`; unknown ones are dropped with dimod's usual warning.
        """
        reads = 1 if num_reads is None else num_reads
        if not isinstance(reads, int | np.integer):
            raise TypeError("num_reads must be an integer")
        if reads < 1:
            raise ValueError("num_reads must be at least 1")
        options = self.options | self.remove_unknown_kwargs(**options)
        options["seed"] = options.get("seed", secrets.randbits(32)) if seed is None else seed
        engine = ENGINES.get(options.get("protocol", "vca"))
        if engine and engine.trains_model:
            options["eval.samples"] = max(reads, 64)
        elif reads > 16:
            options["baseline.runs"] = reads
        spin = bqm.change_vartype(dimod.SPIN, inplace=False)
        problem = from_ising(dict(spin.linear), dict(spin.quadratic), spin.offset)
        result = solve(problem, keep_samples=reads - 1, **options)
        answer = result.instances[0]
        states = np.tile(np.array(answer.best_state, np.int8), (reads, 1))
        if answer.samples is not None:
            states[1 : 1 + len(answer.samples)] = answer.samples
        if bqm.vartype is dimod.BINARY:
            states = (states + 1) // 2
        return dimod.SampleSet.from_samples_bqm((states, answer.labels), bqm, info={"seed": options["seed"]})
