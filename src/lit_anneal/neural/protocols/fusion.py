"""When the fused kernels compute a protocol's step. Planning and training both ask here.

The kernels hold the model's own couplings, standard Adam and the package's own estimators, and they make no
gradient for a hook to see. Anything else takes `VariationalAnnealer`'s plain step.
"""

from typing import Any

_STEP_METHODS = (
    *("estimate", "backward", "manual_backward", "configure_gradient_clipping", "clip_gradients"),
    *("optimizer_step", "optimizer_zero_grad"),
)
_GRADIENT_HOOKS = (
    "on_before_backward",
    "on_after_backward",
    "on_before_optimizer_step",
    "on_before_zero_grad",
)
_MODEL_METHODS = ("sample", "log_prob", "uniforms", "region_terms", "local_loss")
_STOCK_MODULES = ("lit_anneal.", "pytorch_lightning.core.", "pytorch_lightning.callbacks.callback")


def is_fusable(*, has_kernel: bool, ranks: int, gradient_clip: float | None, is_adam: bool) -> bool:
    """By what the settings can tell. `has_kernel` is for the ansatz, protocol, device and precision."""
    return has_kernel and is_adam and ranks == 1 and gradient_clip is None


def is_stock(owner: Any, *methods: str) -> bool:
    """Whether none of these is overridden or patched."""
    namespaces = (getattr(getattr(owner, name), "__globals__", {}) for name in methods)
    return all(each.get("__name__", "").startswith(_STOCK_MODULES) for each in namespaces)


def has_stock_step(module: Any) -> bool:
    """Whether no code of the user's would run within a plain step."""
    return (
        is_stock(module, *_STEP_METHODS, *_GRADIENT_HOOKS)
        and is_stock(module.model, *_MODEL_METHODS)
        and all(is_stock(each, *_GRADIENT_HOOKS) for each in module.trainer.callbacks)
    )


def can_fuse(module: Any) -> bool:
    """For the module's next batch, as a callback may have changed something since the last."""
    model, (adam, *others) = module.model, module.trainer.optimizers
    is_adam = not others and is_stock(type(adam), "__init__") and getattr(adam, "is_standard", False)
    is_adam = is_adam and not (adam._optimizer_step_pre_hooks or adam._optimizer_step_post_hooks)
    has_kernel = module.is_stock_step and module.has_own_couplings and model.can_descend
    if module.quantum:
        is_own = is_stock(module.transverse_field, "local_energy") and is_stock(model, "flip_log_ratios")
        has_kernel = has_kernel and model.descends_in_field and is_own
    if has_kernel:
        weights, *more = adam.param_groups[0]["params"]
        has_kernel = (
            not more and weights is model.weights and weights.requires_grad and not weights._backward_hooks
        )
    return is_fusable(
        has_kernel=has_kernel,
        ranks=module.ranks.size,
        gradient_clip=module.gradient_clip,
        is_adam=is_adam,
    )
