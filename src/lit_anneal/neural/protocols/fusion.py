"""When the fused kernels compute a protocol's step. Planning and training both ask here."""


def is_fusable(*, uses_kernels: bool, quantum: bool, ranks: int, gradient_clip: float | None) -> bool:
    return uses_kernels and not quantum and ranks == 1 and gradient_clip is None
