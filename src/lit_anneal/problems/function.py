"""An energy that is any PyTorch callable."""

import copy
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt
from .calling import Form, accepted_form
from .energy import Energy, Lattice, Stored
from .masks.rules import StepwiseRule
from .masks.space import MaskedSpace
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
DEAD_END = 1e100  # the energy that annealers see for a sample that a rule has stopped
_CHUNK = 4096


class Probes(NamedTuple):
    """Holds what a function has shown on some random states, without its sign."""

    states: np.ndarray
    energies: np.ndarray
    scale: float
    rounding: float
    choices: list[int] | None = None  # how many values a rule offers on the way to each of the states


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() <= PROBES.agreement * np.abs(second).max())


class Function(Energy):
    """Is an energy that a user's function gives.

    It is first called when it is needed, by which time its `space` has any mask. A state outside that is
    never passed to it, and has the energy `penalty`. `function` is None in a stored run, as a file never
    holds code.
    """

    kind = "function"
    described_kind = "a function"
    has_terms = False

    def __init__(self, function: Callable[[Any], Any] | None, space: StateSpace, sign: float = 1.0) -> None:
        self.function = function
        self._space = space
        self.sign = sign
        self.penalty = math.inf
        self.ceiling = DEAD_END / 2 if space.has_dead_ends else math.inf

    @property
    def space(self) -> StateSpace:
        return self._space

    @property
    def scale(self) -> float:
        return self.probes.scale

    @property
    def rounding(self) -> float:
        return self.probes.rounding

    def within(self, mask: StateSpace) -> "Function":
        masked = Function(self.function, mask, self.sign)
        if self.function is None:
            masked.probes = self.probes
        return masked

    @cached_property
    def penalised(self) -> "Function":  # type: ignore[override]
        if not self.space.has_dead_ends or self.penalty < math.inf:
            return self
        finite = copy.copy(self)
        finite.penalty = DEAD_END
        return finite

    def _random_states(self, random: np.random.Generator) -> np.ndarray:
        return self.space.random(max(5, min(PROBES.count, PROBES.most_values // self.space.n)), random)

    @cached_property
    def _form(self) -> Form:
        require(self.function, "a run does not store its energy's function; pass the problem as problem=")
        states = self._random_states(np.random.default_rng(0))
        return accepted_form(
            partial(self._called, states), f"the energy fails on a tensor {list(states.shape)}"
        )

    def _called(self, states: "np.ndarray | Tensor", form: Form) -> "Tensor":
        import torch

        assert self.function
        with form.calling():
            return torch.as_tensor(self.function(form.tensor(states)))

    def _choices(self, states: np.ndarray) -> list[int] | None:
        if not (isinstance(self.space, MaskedSpace) and self.space.has_dead_ends):
            return None
        return np.count_nonzero(self.space.odds_along(self.space.indices(states)), (0, 2)).tolist()

    @cached_property
    def probes(self) -> Probes:
        import torch

        random = np.random.default_rng(0)
        states = self._random_states(random)
        require(
            self.space.allows(states[::-1]).all(),
            "the rule must not depend on chance, or on the other samples in its batch",
        )
        energies = self.sign * self(states)
        require(
            np.abs(self.sign * self(states[2::-1]) - energies[2::-1]).max()
            <= PROBES.agreement * np.abs(energies[: PROBES.kept]).max(),
            "the energy of a state must not depend on chance, or on the other states in its batch",
        )
        neighbours = self.space.neighbours(states, random)
        is_allowed = self.space.allows(neighbours)
        changes = self.sign * self(neighbours[is_allowed]) - energies[is_allowed]
        if (
            self.space.has_dead_ends
        ):  # a rule's random states are often so loose that most changes cost nothing
            changes = changes[changes != 0]
        if len(changes) == 0:
            changes = np.diff(energies) * 2 / self.space.n**0.5
        scale = float(math.hypot(*changes) / len(changes) ** 0.5 / 2) or 1.0
        types = (self._called(states, self._form).dtype, self._form.dtype, torch.float64)
        epsilon = max(torch.finfo(each).eps for each in types if each.is_floating_point)
        is_whole = not (energies % 1).any() and np.abs(energies).max() < 1 / epsilon
        rounding = 0.0 if is_whole else float(4 * epsilon * np.median(np.abs(energies)))
        kept = states[: PROBES.kept]
        return Probes(kept, energies[: PROBES.kept], scale, rounding, self._choices(kept))

    def _of_allowed(self, states: "Tensor") -> "Tensor":
        energies = self._called(states, self._form)
        require(
            energies.shape == states.shape[:1] and not energies.is_complex(),
            f"the energy must give one real number for each state; "
            f"for {list(states.shape)} it gave {list(energies.shape)}",
        )
        if not (is_finite := energies.isfinite()).all():
            row = int(is_finite.logical_not().nonzero()[0])
            raise InputError(
                f"the energy is {float(energies[row])} for {excerpt(states[row].long().tolist(), 200)}; "
                "it must be finite, so rule such states out with allowed=, or give them a penalty"
            )
        return self.sign * energies.double().to(states.device)

    def of_tensor(self, states: "Tensor") -> "Tensor":
        """Returns H [B] in float64 for a tensor [B, n], on the same device."""
        import torch

        if not isinstance(self.space, MaskedSpace):
            return self._of_allowed(states)
        is_allowed = torch.from_numpy(self.space.allows(states.cpu().float().numpy())).to(states.device)
        energies = torch.full(is_allowed.shape, self.penalty, dtype=torch.float64, device=states.device)
        if is_allowed.any():
            energies[is_allowed] = self._of_allowed(states[is_allowed])
        return energies

    def __call__(self, states: np.ndarray) -> np.ndarray:
        import torch

        flat = torch.from_numpy(np.array(states).reshape(-1, self.space.n))
        parts = [self.of_tensor(part).numpy() for part in flat.split(_CHUNK) if len(part)]
        return np.concatenate([np.empty(0), *parts]).reshape(np.shape(states)[:-1])

    def conditioned(self, states: np.ndarray) -> "Function":
        """Returns the function of the variables whose numbered `states` are negative; the rest are fixed."""
        function = self.function
        is_free = (states < 0).tolist()
        assert function
        require(any(is_free), "a function needs at least one variable that is not fixed")
        values = self.space.values(states.clip(0))

        def with_fixed_values(free: "Tensor") -> Any:
            whole = free.new_tensor(values).repeat(len(free), 1)
            whole[:, is_free] = free
            return function(whole)

        return Function(with_fixed_values, StateSpace(sum(is_free), self.space.states), self.sign)

    def __neg__(self) -> "Function":
        negated = copy.copy(self)
        negated.sign = -self.sign
        vars(negated).pop("penalised", None)
        return negated

    @property
    def lattice(self) -> Lattice | None:
        side = math.isqrt(self.space.n)
        return Lattice(side, side, False) if 1 < side * side == self.space.n else None

    def describe(self) -> str:
        return "a function"

    def equals(self, other: Energy) -> bool:
        if not (isinstance(other, Function) and other.space == self.space):
            return False
        states, energies, *_, choices = other.probes
        return self._choices(states) == choices and _agree(self(states), other.sign * energies)

    @classmethod
    def store(cls, group: Sequence["Function"]) -> Stored:
        (only,) = group
        states, energies, scale, rounding, choices = only.probes
        details = {"states": only.space.states, "scale": scale, "rounding": rounding, "choices": choices}
        return [details], {"probes": states, "probed": only.sign * energies}

    @classmethod
    def restore(
        cls, details: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> list["Function"]:
        (stored,) = details
        energy = cls(None, StateSpace(arrays["probes"].shape[1], stored["states"]))
        measures = (stored["scale"], stored["rounding"], stored.get("choices"))
        energy.probes = Probes(arrays["probes"], arrays["probed"], *measures)
        return [energy]


def _checked_mask(n: int, states: int | Sequence[int], rule: Any) -> MaskedSpace:
    require(not isinstance(rule, type), "allowed must be an object of the rule's class, and not the class")
    require(
        callable(rule) or isinstance(rule, StepwiseRule),
        "allowed must be a function of the first values [B, i], or have the methods start, allowed and "
        f"advance; {excerpt(rule)} is neither",
    )
    mask = MaskedSpace(n, states, rule=rule)
    mask.random(1, np.random.default_rng(0))
    return mask


def from_function(
    energy: Callable[[Any], Any], n: int, states: int | Sequence[int] = 2, allowed: Any = None
) -> Problem:
    """Minimise any PyTorch callable. It need not be differentiable.

    Args:
        energy: Maps a tensor [B, n] of states to their finite energies [B]. The values are -1 and +1 if
            every variable has two states, and else 0, 1, 2, ... They come as float64, unless the function
            raises an error for that and takes float32 or int64.
        n: The number of variables.
        states: How many each has: one number, or one for each variable.
        allowed: A rule that maps the first i values [B, i] to the values that the next variable may take, as
            bool [B, k] with the lowest value first. Or an object that carries a state along, with the methods
            `start(count)`, `allowed(state, i)` and `advance(state, i, values)`. The energy is called only on
            states that the rule allows.
    """
    require(callable(energy), f"energy must be a function of a tensor [B, n], not {excerpt(energy)}")
    is_count = isinstance(n, numbers.Integral) and 1 <= n <= MAX_VARIABLES
    require(is_count, f"n={excerpt(n)} must be a whole number from 1 to {MAX_VARIABLES:,}")
    name = getattr(energy, "__name__", type(energy).__name__).strip("<>")
    mask = None if allowed is None else _checked_mask(int(n), states, allowed)
    function = Function(energy, mask or StateSpace(int(n), states))
    return Problem(hamiltonian=function, labels=range(n), name=name, mask=mask)


def as_defined(problem: Problem) -> Problem:
    """Returns the problem as its class defines it.

    A subclass that overrides `energy` has made it a function, whatever its couplings say.
    """
    if type(problem).energy is Problem.energy:
        return problem
    energy = Function(lambda states: problem.energy(states.cpu().numpy()), problem.space)
    require(
        not problem.constraints, f"{type(problem).__name__} overrides energy, so it cannot have constraints"
    )
    kept = {name: getattr(problem, name) for name in ("labels", "binary", "sense", "objective_name", "name")}
    return Problem(hamiltonian=energy, mask=problem.mask, geometry=problem.geometry, **kept)
