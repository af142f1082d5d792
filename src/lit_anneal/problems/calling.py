"""Calls a user's PyTorch function with tensors of the device and type that it accepts."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..util.errors import InputError

if TYPE_CHECKING:
    import torch


class Form(NamedTuple):
    """Says how a function wants its tensors."""

    device: str
    dtype: "torch.dtype"

    def tensor(self, values: "np.ndarray | torch.Tensor") -> "torch.Tensor":
        """Returns a copy, which the function may change."""
        import torch

        return torch.as_tensor(values).to(*self, copy=True, memory_format=torch.contiguous_format)

    @contextmanager
    def calling(self) -> Iterator[None]:
        import torch

        is_cast = torch.is_autocast_enabled(self.device)  # asking is far quicker than turning it off
        with torch.no_grad(), torch.autocast(self.device, enabled=False) if is_cast else nullcontext():
            yield


def accepted_form(attempt: Callable[[Form], object], failure: str) -> Form:
    """Returns the first form in which the `attempt` raises no error, or else reports the `failure`."""
    import torch

    errors = []
    devices = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]
    for form in itertools.starmap(
        Form, itertools.product(devices, (torch.float64, torch.float32, torch.int64))
    ):
        try:
            attempt(form)
        except InputError:
            raise
        except Exception as error:
            errors.append(error)
        else:
            return form
    raise InputError(f"{failure} ({type(errors[0]).__name__}: {errors[0]})") from errors[0]


def as_array(output: object) -> np.ndarray:
    """Converts what a function returned, which may be a tensor on any device."""
    import torch

    return output.cpu().numpy() if isinstance(output, torch.Tensor) else np.asarray(output)
