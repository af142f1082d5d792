"""An ansatz that is made from another one."""

from ..data import Couplings
from .base import Ansatz


class Wrapper(Ansatz):
    """Passes what a run asks of a model on to the `inner` one."""

    def __init__(self, inner: Ansatz) -> None:
        super().__init__(inner.n, inner.instances, inner.state_space)
        self.inner = inner
        self.sample_type = inner.sample_type
        self.has_kernels = inner.has_kernels
        self.standardises_advantage = inner.standardises_advantage
        self.energy_unit = inner.energy_unit
        self.has_cold_limit = inner.has_cold_limit

    @property
    def _inner(self) -> Ansatz:
        """The inner model, with what a run has set on this one."""
        for name in ("backend", "threads", "first_row", "group_size"):
            vars(self.inner)[name] = getattr(self, name)
        return self.inner

    @property
    def innermost(self) -> Ansatz:
        """The model that all the wrappers are around."""
        return self.inner.innermost if isinstance(self.inner, Wrapper) else self.inner

    def reset_parameters(self, seed: int) -> None:
        self.inner.reset_parameters(seed)

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        self.inner.set_fluctuations(temperature, field, final)
        self.rate_factor = self.inner.rate_factor

    def set_couplings(self, couplings: Couplings) -> None:
        self.inner.set_couplings(couplings)

    @property
    def reads_couplings(self) -> bool:
        return self.inner.reads_couplings

    @property
    def is_built_in(self) -> bool:
        return self.inner.is_built_in

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        return [*self.inner.notes]
