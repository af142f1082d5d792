"""The hooks that a plain step calls, and that a faster step would pass over."""

import inspect
from collections.abc import Iterable

from ...util.errors import InputError
from ...util.overriding import is_replaced
from ..state import AnnealerState

# The method's own hooks, with the arguments that they are called with.
COST_HOOKS = {
    "local_cost": ("spins", "energy", "log_prob", "temperature", "field"),
    "measured": ("batch", "spins", "log_prob", "temperature", "field"),
    "surrogate_loss": ("cost", "log_prob", "scale"),
}
METHOD_HOOKS = COST_HOOKS | {"estimate": ("batch",)}
GRADIENT_HOOKS = (
    "on_before_backward",
    "on_after_backward",
    "on_before_optimizer_step",
    "on_before_zero_grad",
)
MODULE_HOOKS = (
    *METHOD_HOOKS,
    *GRADIENT_HOOKS,
    "backward",
    "manual_backward",
    "configure_gradient_clipping",
    "clip_gradients",
    "optimizer_step",
    "optimizer_zero_grad",
)
_MODEL_HOOKS = ("sample", "log_prob", "uniforms", "region_terms", "local_loss")


def first_replaced(owner: object, names: Iterable[str]) -> str | None:
    """Returns Class.method for the first of these methods that a user has replaced, if any."""
    kind = owner if isinstance(owner, type) else type(owner)
    return next((f"{kind.__name__}.{name}" for name in names if is_replaced(owner, name)), None)


def overridden_hook(module: AnnealerState) -> str | None:
    """Names code of the user's that would run within a plain step, if there is any."""
    owners: list[tuple[object, Iterable[str]]] = [(module, MODULE_HOOKS), (module.model, _MODEL_HOOKS)]
    owners += [(callback, GRADIENT_HOOKS) for callback in module.trainer.callbacks]  # type: ignore[attr-defined]
    if module.quantum:
        owners += [(module.transverse_field, ["local_energy"]), (module.model, ["flip_log_ratios"])]
    return next(filter(None, (first_replaced(owner, names) for owner, names in owners)), None)


def require_signatures(module: AnnealerState) -> None:
    """Refuses an override that cannot be called as the method's hook is."""
    for name, arguments in METHOD_HOOKS.items():
        if not is_replaced(module, name):
            continue
        try:
            inspect.signature(getattr(module, name), follow_wrapped=False).bind(*arguments)
        except TypeError:
            raise InputError(
                f"{type(module).__name__}.{name} must take the arguments (self, {', '.join(arguments)})"
            ) from None
