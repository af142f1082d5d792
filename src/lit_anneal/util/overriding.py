"""Tells a method that is ours or Lightning's from one that a user has put in its place."""

_STOCK_MODULES = ("lit_anneal.", "pytorch_lightning.core.", "pytorch_lightning.callbacks.callback")


def is_replaced(owner: object, *methods: str) -> bool:
    """Says whether any of these methods is overridden, or patched on the object or its class.

    It goes by the module in which a function was written, since a decorator can copy the name of another.
    """
    namespaces = (getattr(getattr(owner, name), "__globals__", {}) for name in methods)
    return not all(namespace.get("__name__", "").startswith(_STOCK_MODULES) for namespace in namespaces)
