"""Results that are worked out once for each object."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def kept_with(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Does what `cached_property` does, for a function that lives apart from its argument's class."""

    @functools.wraps(function)
    def cached(owner: Any) -> Result:
        if function.__name__ not in vars(owner):
            vars(owner)[function.__name__] = function(owner)
        return vars(owner)[function.__name__]

    return cached
