"""Caching that lives and dies with the object that it is about."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def cached_on_argument(function: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """As ``cached_property``, for a function that is defined outside its argument's class."""
    return cached_on(function, lambda owner: owner)


def cached_on(function: Callable[[Owner], Result], holder: Callable[[Owner], object]) -> Callable[[Owner], Result]:
    """The result is kept on the argument's ``holder``, and serves every argument that has the same one."""
    key = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def cached(owner: Owner) -> Result:
        stored = vars(holder(owner))
        if key not in stored:
            stored[key] = function(owner)
        result: Result = stored[key]
        return result

    return cached
