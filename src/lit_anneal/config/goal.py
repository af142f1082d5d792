"""What a run is for: an optimum, the equilibrium at a temperature, or the ground state in a field."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Control = Literal["temperature", "field"]


class Goal(NamedTuple):
    """Says whether a run measures, and where.

    Attributes:
        control: What is held above zero while the run measures. None asks for an optimum.
        stops: The values of that control at which the run measures, highest first.
    """

    control: Control | None = None
    stops: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        temperature: float | None,
        field: float | None,
        on_the_way: Sequence[float],
        ground_state: bool = False,
    ) -> "Goal":
        """Returns the goal of a run with this final temperature or final field, which may both be unset.

        The `ground_state` of a quantum Hamiltonian is measured even without a field.
        """
        last = temperature or field or 0.0
        if not (last or ground_state):
            return cls()
        stops = sorted({*on_the_way, last}, reverse=True)
        return cls("temperature" if temperature else "field", tuple(stops))

    @property
    def is_optimum(self) -> bool:
        return self.control is None

    @property
    def is_thermal(self) -> bool:
        return self.control == "temperature"

    @property
    def is_quantum(self) -> bool:
        return self.control == "field"

    @property
    def key(self) -> str | None:
        """The setting that chose this goal, which a message can name."""
        if self.is_quantum and not self.lowest:
            return "a quantum Hamiltonian"
        return None if self.is_optimum else f"anneal.final_{self.control}"

    @property
    def highest(self) -> float:
        """The first temperature or field at which the run measures, or 0."""
        return max(self.stops, default=0.0)

    @property
    def lowest(self) -> float:
        """The temperature or field at which the run ends."""
        return min(self.stops, default=0.0)
