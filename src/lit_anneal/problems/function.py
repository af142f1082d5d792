"""An energy that is any PyTorch callable."""

import copy
import itertools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt
from .energy import Energy, Lattice, Stored
from .problem import MAX_VARIABLES, Problem
from .states import StateSpace

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class ProbeTuning:
    """Sets the random states on which a function is tried."""

    count: int = 127  # that show its scale; a prime, so rarely equal to n
    most_values: int = 2**22  # in all of them, so a large problem gets fewer
    kept: int = 16  # by whose energies a stored run knows its function again
    # Of the largest energy; float32 inside the function may round differently each time.
    agreement: float = 1e-4


PROBES = ProbeTuning()
_CHUNK = 4096


class Function(Energy):
    """Is an energy that a user's function gives.

    `function` is None in a stored run, as a file never holds code.
    """

    kind = "function"
    described_kind = "a function"
    has_terms = False
    scale = rounding = 0.0

    def __init__(self, function: Callable[[Any], Any] | None, space: StateSpace) -> None:
        self.function = function
        self._space = space
        self.sign = 1.0
        self.probes = np.empty((0, space.n))
        self.probed = np.empty(0)
        if function is not None:
            self._probe()

    @property
    def space(self) -> StateSpace:
        return self._space

    def _find_form(self, states: np.ndarray) -> "Tensor":
        """Settles on the first device and type that the function accepts, and returns its output."""
        import torch

        errors = []
        devices = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]
        for self._form in itertools.product(devices, (torch.float64, torch.float32, torch.int64)):
            try:
                return self._called(torch.tensor(states))
            except Exception as error:
                errors.append(error)
        reason = f"{type(errors[0]).__name__}: {errors[0]}"
        raise InputError(f"the energy fails on a tensor {list(states.shape)} ({reason})") from errors[0]

    def _called(self, states: "Tensor") -> "Tensor":
        import torch

        assert self.function
        with torch.no_grad(), torch.autocast(self._form[0], enabled=False):
            given = states.to(*self._form, copy=True, memory_format=torch.contiguous_format)
            return torch.as_tensor(self.function(given))

    def _probe(self) -> None:
        import torch

        random = np.random.default_rng(0)
        states = self.space.random(max(5, min(PROBES.count, PROBES.most_values // self.space.n)), random)
        types = (self._find_form(states).dtype, self._form[1], torch.float64)
        energies = self(states)
        self.probes = states[: PROBES.kept]
        self.probed = energies[: PROBES.kept]
        require(
            self._agrees(self(states[2::-1]), energies[2::-1]),
            "the energy of a state must not depend on chance, or on the other states in its batch",
        )
        changes = self(self.space.neighbours(states, random)) - energies
        self.scale = float(math.hypot(*changes) / len(changes) ** 0.5 / 2) or 1.0
        epsilon = max(torch.finfo(each).eps for each in types if each.is_floating_point)
        is_whole = not (energies % 1).any() and np.abs(energies).max() < 1 / epsilon
        self.rounding = 0.0 if is_whole else float(4 * epsilon * np.median(np.abs(energies)))

    def _agrees(self, first: np.ndarray, second: np.ndarray) -> bool:
        return bool(np.abs(first - second).max() <= PROBES.agreement * np.abs(self.probed).max())

    def of_tensor(self, states: "Tensor") -> "Tensor":
        """Returns H [B] in float64 for a tensor [B, n], on the same device."""
        require(self.function, "a run does not store its energy's function; pass the problem as problem=")
        energies = self._called(states)
        require(
            energies.shape == states.shape[:1] and not energies.is_complex(),
            f"the energy must give one real number for each state; "
            f"for {list(states.shape)} it gave {list(energies.shape)}",
        )
        if not (is_finite := energies.isfinite()).all():
            row = int(is_finite.logical_not().nonzero()[0])
            raise InputError(
                f"the energy is {float(energies[row])} for {excerpt(states[row].long().tolist(), 200)}; "
                "it must be finite, so give a forbidden state a penalty instead"
            )
        return self.sign * energies.double().to(states.device)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        import torch

        flat = torch.from_numpy(np.array(states).reshape(-1, self.space.n))
        parts = [self.of_tensor(part).numpy() for part in flat.split(_CHUNK) if len(part)]
        return np.concatenate([np.empty(0), *parts]).reshape(np.shape(states)[:-1])

    def __neg__(self) -> "Function":
        negated = copy.copy(self)
        negated.sign = -self.sign
        negated.probed = -self.probed
        return negated

    @property
    def lattice(self) -> Lattice | None:
        side = math.isqrt(self.space.n)
        return Lattice(side, side, False) if 1 < side * side == self.space.n else None

    def describe(self) -> str:
        return "a function"

    def equals(self, other: Energy) -> bool:
        is_alike = isinstance(other, Function) and other.space == self.space
        return is_alike and self._agrees(self(other.probes), other.probed)  # type: ignore[attr-defined]

    @classmethod
    def store(cls, group: Sequence["Function"]) -> Stored:
        (only,) = group
        details = {"states": only.space.states, "scale": only.scale, "rounding": only.rounding}
        return [details], {"probes": only.probes, "probed": only.probed}

    @classmethod
    def restore(
        cls, details: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> list["Function"]:
        energy = cls(None, StateSpace(arrays["probes"].shape[1], details[0]["states"]))
        energy.scale = details[0]["scale"]
        energy.rounding = details[0]["rounding"]
        energy.probes = arrays["probes"]
        energy.probed = arrays["probed"]
        return [energy]


def from_function(energy: Callable[[Any], Any], n: int, states: int | Sequence[int] = 2) -> Problem:
    """Minimise any PyTorch callable. It need not be differentiable, and only the neural protocols take it.

    Args:
        energy: Maps a tensor [B, n] of states to their finite energies [B]. The values are -1 and +1 if
            every variable has two states, and else 0, 1, 2, ... They come as float64, unless the function
            raises an error for that and takes float32 or int64.
        n: The number of variables.
        states: How many each has: one number, or one for each variable.
    """
    require(callable(energy), f"energy must be a function of a tensor [B, n], not {excerpt(energy)}")
    is_count = isinstance(n, numbers.Integral) and 1 <= n <= MAX_VARIABLES
    require(is_count, f"n={excerpt(n)} must be a whole number from 1 to {MAX_VARIABLES:,}")
    name = getattr(energy, "__name__", type(energy).__name__).strip("<>")
    return Problem(hamiltonian=Function(energy, StateSpace(int(n), states)), labels=range(n), name=name)


def as_defined(problem: Problem) -> Problem:
    """Returns the problem as its class defines it.

    A subclass that overrides `energy` has made it a function, whatever its couplings say.
    """
    if type(problem).energy is Problem.energy:
        return problem
    energy = Function(lambda states: problem.energy(states.cpu().numpy()), problem.hamiltonian.space)
    require(
        not problem.constraints, f"{type(problem).__name__} overrides energy, so it cannot have constraints"
    )
    kept = {name: getattr(problem, name) for name in ("labels", "binary", "sense", "objective_name", "name")}
    return Problem(hamiltonian=energy, **kept)
