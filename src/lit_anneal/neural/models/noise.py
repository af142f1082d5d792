"""The plain twin of `kernels.primitives.noise`: the same uniform numbers, on any device."""

import torch
from torch import Tensor

from ...kernels.primitives.noise import GOLDEN, Draw
from ...kernels.primitives.noise import plain_mix as mix


def random_words(draw: Draw, rows: int, sites: int, device: torch.device | str, first_row: int = 0) -> Tensor:
    """Returns words of 32 bits, as int64 [rows, draw.size, sites]."""
    seed = draw.seed
    step = draw.step
    row = torch.arange(first_row, first_row + rows, device=device)[:, None]
    site = torch.arange(sites, device=device)
    sample = torch.arange(draw.first, draw.first + draw.size, device=device)
    site_key = mix(mix(mix(mix(mix(seed) + (seed >> 32)) + step) + (step >> 32)) + row)
    sample_key = mix(mix(mix(mix(mix(step + 1) + (step >> 32)) + seed) + (seed >> 32)) + row)
    return mix(mix(mix(sample) ^ sample_key)[:, :, None] + mix(mix(site + GOLDEN) ^ site_key)[:, None])


def uniforms(draw: Draw, rows: int, sites: int, device: torch.device, first_row: int = 0) -> Tensor:
    """Returns float32 [rows, draw.size, sites], strictly inside (0, 1)."""
    words = random_words(draw, rows, sites, device, first_row)
    return ((words >> 9).float() + 0.5) * 2.0**-23
