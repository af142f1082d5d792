"""The two forms of a user's rule, which says what values the next variable may take."""

from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from ...util.errors import InputError, require
from ..calling import Form, as_array
from ..states import StateSpace

if TYPE_CHECKING:
    from torch import Tensor


@runtime_checkable
class StepwiseRule(Protocol):
    """Is a rule that carries a state of its own from one variable to the next."""

    def start(self, count: int) -> Any:
        """Returns the state of `count` samples that have no values yet."""

    def allowed(self, state: Any, site: int) -> "Tensor":
        """Says which values variable `site` may take, as bool [B, k]."""

    def advance(self, state: Any, site: int, values: "Tensor") -> Any:
        """Returns the state once variable `site` has taken the `values` [B]."""


class RuleInUse:
    """Applies a rule of either form to one batch of samples, in NumPy's terms."""

    def __init__(self, rule: Any, form: Form, space: StateSpace, count: int) -> None:
        self.rule = rule
        self.form = form
        self.space = space
        self.is_stepwise = isinstance(rule, StepwiseRule)
        with form.calling():
            self.state = rule.start(count) if self.is_stepwise else None

    def allowed(self, earlier: np.ndarray, is_alive: np.ndarray) -> np.ndarray:
        """Returns the mask [B, k] after the states numbered `earlier` [B, i].

        A plain function is asked only about the samples that have kept to it so far.
        """
        site = earlier.shape[1]
        rows = slice(None) if self.is_stepwise else is_alive
        count = len(is_alive[rows])
        with self.form.calling():
            if self.is_stepwise:
                given = as_array(self.rule.allowed(self.state, site))
            else:
                given = as_array(self.rule(self.form.tensor(self.space.values(earlier[rows]))))
        widths = (self.space.largest, self.space.sizes[site])
        if given.shape not in [(count, width) for width in widths]:
            raise InputError(
                f"the rule must give a tensor [B, {widths[0]}], with a column for each value of the next "
                f"variable; after {site} values of {count} samples it gave {list(given.shape)}"
            )
        require(given.dtype == bool, f"the rule must give booleans, not {given.dtype}")
        allowed = np.zeros((len(is_alive), widths[0]), bool)
        allowed[rows, : given.shape[1]] = given
        return allowed

    def advance(self, site: int, indices: np.ndarray) -> None:
        if not self.is_stepwise:
            return
        with self.form.calling():
            self.state = self.rule.advance(self.state, site, self.form.tensor(self.space.values(indices)))
        require(self.state is not None, "the rule's `advance` must return the new state")
