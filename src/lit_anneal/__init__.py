"""Variational neural annealing for Ising, QUBO and other discrete models.

The names below, and `lit_anneal.ocean.AnnealSampler`, are the public interface. Each is imported on
first use, so that `import lit_anneal` does not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .util import cores as cores
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api import generate, load, load_all, resume, solve
    from .config.timetable import Timetable
    from .kernels.primitives.noise import Draw
    from .measure.quantum_observables import RenyiEntropy
    from .neural.callbacks.schedule import AnnealingSchedule
    from .neural.data import Couplings, IsingDataModule
    from .neural.field import TransverseField
    from .neural.fresh_instances import FreshInstances
    from .neural.method import CQO, RVQA, VCA, VQA
    from .neural.models.base import Ansatz, Samples
    from .neural.models.checking import check_ansatz
    from .neural.models.frontier.ansatz import Frontier
    from .neural.models.rnn.ansatz import RNN
    from .neural.models.wavefunction import Wavefunction
    from .neural.trained import TrainedModel, load_model
    from .problems.constructors import from_couplings, from_ising, from_maxcut, from_qubo
    from .problems.factors.constructors import from_factors, from_polynomial
    from .problems.function import from_function
    from .problems.operators.pauli import from_pauli
    from .problems.problem import Problem
    from .record.instance import Improvement, InstanceResult
    from .record.result import Result
    from .studies.figures import plot
    from .util.errors import InputError, InputWarning, RunError

_NAMES_BY_MODULE = {
    "api": ("generate", "load", "load_all", "resume", "solve"),
    "config.timetable": ("Timetable",),
    "kernels.primitives.noise": ("Draw",),
    "neural.callbacks.schedule": ("AnnealingSchedule",),
    "neural.models.base": ("Ansatz", "Samples"),
    "neural.models.checking": ("check_ansatz",),
    "neural.models.frontier.ansatz": ("Frontier",),
    "neural.models.rnn.ansatz": ("RNN",),
    "neural.data": ("Couplings", "IsingDataModule"),
    "neural.fresh_instances": ("FreshInstances",),
    "neural.method": ("CQO", "RVQA", "VCA", "VQA"),
    "neural.field": ("TransverseField",),
    "neural.trained": ("TrainedModel", "load_model"),
    "problems.factors.constructors": ("from_factors", "from_polynomial"),
    "problems.function": ("from_function",),
    "problems.constructors": ("from_couplings", "from_ising", "from_maxcut", "from_qubo"),
    "problems.operators.pauli": ("from_pauli",),
    "measure.quantum_observables": ("RenyiEntropy",),
    "neural.models.wavefunction": ("Wavefunction",),
    "problems.problem": ("Problem",),
    "record.instance": ("Improvement", "InstanceResult"),
    "record.result": ("Result",),
    "studies.figures": ("plot",),
    "util.errors": ("InputError", "InputWarning", "RunError"),
}

__all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
