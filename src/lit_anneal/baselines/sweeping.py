"""What the engines that sweep Markov chains share, which is their use of a GPU."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..config.plugins import Objects
from ..config.schema import Config
from ..engine.base import Engine, StepTime
from ..engine.gpus import GpuSupport, own_gpu
from ..engine.placement import Placement
from ..problems.problem import Problem
from ..util import clock

_TIMED_SWEEPS = 8  # in one call, so that its own cost is a small part


class SweepingEngine(Engine):
    @abstractmethod
    def runs_and_slices(self, config: Config) -> tuple[int, int]:
        """Returns the chains of each instance, for resolved settings."""

    def gpu_support(self, config: Config, problem: Problem) -> GpuSupport:
        return (
            GpuSupport.KERNELS if problem.hamiltonian.has_couplings and not problem.mask else GpuSupport.NONE
        )

    def reads(self, key: str, config: Config) -> bool:
        return key == "trainer.accelerator" or super().reads(key, config)

    def time_step(
        self, config: Config, problems: Sequence[Problem], place: Placement, objects: Objects
    ) -> StepTime:
        from ..mcmc.replicas import pairwise_replicas

        runs, slices = self.runs_and_slices(config)
        gpu = own_gpu(config.trainer, place)
        replicas = pairwise_replicas(problems, runs, slices, config.seed, place.threads, gpu)
        controls = np.full(_TIMED_SWEEPS if slices == 1 else 1, replicas.scale)
        if slices == 1:
            seconds = clock.quickest_call(lambda: replicas.thermal_sweeps(controls))
        else:
            seconds = clock.quickest_call(lambda: replicas.quantum_sweeps(controls, replicas.scale))
        return StepTime(seconds / len(controls), runs)
