"""The four neural protocols, as LightningModules."""

from .annealer import VariationalAnnealer
from .variants import CQO, RVQA, VCA, VQA

__all__ = ["CQO", "RVQA", "VCA", "VQA", "VariationalAnnealer"]
