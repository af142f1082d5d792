"""Variational neural annealing for Ising, QUBO and Max-Cut problems.

The names below, and `lit_anneal.ocean.AnnealSampler`, are the public interface. Each is imported on
first use, so that `import lit_anneal` does not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import cores as cores
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api import load, load_all, solve
    from .callbacks import AnnealingSchedule
    from .errors import InputError, InputWarning, RunError
    from .kernels.primitives.noise import Draw
    from .models.base import Ansatz, Samples
    from .models.frontier.ansatz import Frontier
    from .models.rnn.ansatz import RNN
    from .problems.constructors import from_couplings, from_ising, from_maxcut, from_qubo
    from .problems.problem import Problem
    from .protocols.data import IsingDataModule
    from .protocols.variants import CQO, RVQA, VCA, VQA
    from .services.result import InstanceResult, Result
    from .timetable import Timetable
    from .trained import TrainedModel, load_model

_NAMES_BY_MODULE = {
    "api": ("load", "load_all", "solve"),
    "callbacks": ("AnnealingSchedule",),
    "errors": ("InputError", "InputWarning", "RunError"),
    "kernels.primitives.noise": ("Draw",),
    "models.base": ("Ansatz", "Samples"),
    "models.frontier.ansatz": ("Frontier",),
    "models.rnn.ansatz": ("RNN",),
    "problems.constructors": ("from_couplings", "from_ising", "from_maxcut", "from_qubo"),
    "protocols.data": ("IsingDataModule",),
    "problems.problem": ("Problem",),
    "protocols": ("CQO", "RVQA", "VCA", "VQA"),
    "services.result": ("InstanceResult", "Result"),
    "timetable": ("Timetable",),
    "trained": ("TrainedModel", "load_model"),
}

__all__ = [
    "CQO", "RNN", "RVQA", "VCA", "VQA", "AnnealingSchedule", "Ansatz", "Draw", "Frontier", "InputError",
    "InputWarning", "InstanceResult", "IsingDataModule", "Problem", "Result", "RunError", "Samples",
    "Timetable", "TrainedModel", "from_couplings", "from_ising", "from_maxcut", "from_qubo", "load",
    "load_all", "load_model", "solve",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
