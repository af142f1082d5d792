"""What a run measured at one temperature or transverse field."""

import textwrap
from typing import Any, ClassVar

import numpy as np

from ..util.text import printable

LINE_WIDTH = 96


def with_error(value: float, error: float) -> str:
    """Writes a value to the second digit of its error."""
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 12)) if error > 0 else 6
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


class Measurement(dict[str, Any]):
    """Is a mapping whose keys can also be read as attributes. Observables add keys of their own."""

    control: ClassVar[tuple[str, str]]  # the key that says where this was measured, and its symbol
    headline: ClassVar[dict[str, str]]  # the main keys, with their names in a report

    energy: float
    energy_error: float
    samples: int
    reliable: bool
    doubts: list[str]

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    @property
    def has_waves(self) -> bool:
        """Whether it has the built-in structure factors, and not a user's observables by their names."""
        keys = ("structure_factor", "overlap_structure_factor", "wave_vectors")
        is_own = any(f"{key}_error" in self for key in ("wave_vectors", "peak", "side", "spacing"))
        return not is_own and all(
            np.shape(self.get(key, ()))[:1] == (len(self.get(keys[2], [0])),) for key in keys
        )

    def mark_unreliable(self, reason: str) -> None:
        self.update(reliable=False, doubts=[*self.doubts, reason])

    def widen_error(self, key: str, error: float) -> None:
        """Adds an independent error to that of a quantity."""
        self[f"{key}_error"] = float(np.hypot(self[f"{key}_error"], error))

    def lines(self) -> list[str]:
        """Returns the values with their errors, as text for a terminal."""
        key, symbol = self.control
        main = ", ".join(f"{name} {self._with_error(key)}" for key, name in self.headline.items())
        others = [
            f"{printable(key)} {self._with_error(key)}"
            for key, value in self.items()
            if isinstance(value, float) and f"{key}_error" in self and key not in self.headline
        ]
        unbreakable = ", ".join(entry.replace(" ", "\0") for entry in others)
        return [
            f"{symbol} = {self[key]:g}: {main}",
            *("  " + line.replace("\0", " ") for line in textwrap.wrap(unbreakable, LINE_WIDTH)),
            *(f"  NOT RELIABLE: {reason}" for reason in self.doubts),
        ]

    def _with_error(self, key: str) -> str:
        error = self[f"{key}_error"]
        return with_error(self[key], error) if self.samples or error else f"{self[key]:.10g}"


class Thermal(Measurement):
    """Holds the equilibrium at one temperature."""

    control = ("temperature", "T")
    headline: ClassVar[dict[str, str]] = {
        "log_z": "ln Z",
        "energy": "energy",
        "entropy": "entropy",
        "heat_capacity": "heat capacity",
    }

    temperature: float
    log_z: float
    log_z_error: float
    entropy: float
    entropy_error: float
    heat_capacity: float
    heat_capacity_error: float
    effective_samples: float | None


class Quantum(Measurement):
    """Holds the ground state in one transverse field."""

    control = ("field", "Gamma")
    headline: ClassVar[dict[str, str]] = {
        "energy": "energy",
        "variance": "variance",
        "transverse_magnetisation": "transverse magnetisation",
    }

    field: float
    variance: float
    variance_error: float
    transverse_magnetisation: float
    transverse_magnetisation_error: float
