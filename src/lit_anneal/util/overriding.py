"""Tells a method that is ours or Lightning's from one that a user has put in its place."""

_STOCK_MODULES = ("lit_anneal.", "pytorch_lightning.core.", "pytorch_lightning.callbacks.callback")
_TORCH_DECORATORS = "torch.utils._contextlib"  # where the wrapper of `torch.no_grad()` is written


def _module_of(function: object) -> str:
    """Names the module in which a function was written. Its `__module__` may be a decorator's copy."""
    module = getattr(function, "__globals__", {}).get("__name__", "")
    if module == _TORCH_DECORATORS:
        return _module_of(getattr(function, "__wrapped__", None))
    return module


def is_replaced(owner: object, *methods: str) -> bool:
    """Says whether any of these methods is overridden, or patched on the object or its class."""
    functions = (getattr(owner, name) for name in methods)
    return not all(each is None or _module_of(each).startswith(_STOCK_MODULES) for each in functions)
