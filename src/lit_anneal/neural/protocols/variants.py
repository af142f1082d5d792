"""The protocols differ only in which fluctuations they feel."""

from .annealer import VariationalAnnealer


class VCA(VariationalAnnealer):
    """Variational classical annealing: minimises <H> - T S."""

    thermal = True


class VQA(VariationalAnnealer):
    """Variational quantum annealing: minimises <H - Gamma sum X> with psi = sqrt(p)."""

    quantum = True


class RVQA(VariationalAnnealer):
    """VQA regularised by the classical entropy: minimises <H - Gamma sum X> - T S."""

    thermal = True
    quantum = True


class CQO(VariationalAnnealer):
    """Classical-quantum optimisation: minimises <H>, with no annealing."""


BY_FLUCTUATIONS = {(kind.thermal, kind.quantum): kind for kind in (VCA, VQA, RVQA, CQO)}
