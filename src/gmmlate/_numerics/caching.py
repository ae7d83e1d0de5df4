"""Cache a function's result on the object that it is about, so that the two are freed together.

``functools.cache`` would keep every argument alive, and with it all the rows of a fit that the user has deleted.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def cached_on_argument(function: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Return a version of the function that runs once for each argument, and keeps its result on that argument.

    This is ``cached_property`` for a function that is defined outside its argument's class.
    """
    return cached_on(function, holder=lambda owner: owner)


def cached_on(function: Callable[[Owner], Result], holder: Callable[[Owner], object]) -> Callable[[Owner], Result]:
    """Return a version of the function that keeps its result on the object ``holder(argument)``.

    All arguments that have the same holder share one result, so the result must depend on nothing but the holder.
    """
    # With a dot in it, the key cannot clash with an ordinary attribute.
    key = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def cached(owner: Owner) -> Result:
        """Return the stored result, and compute it first if there is none."""
        attributes = vars(holder(owner))
        if key not in attributes:
            attributes[key] = function(owner)
        result: Result = attributes[key]
        return result

    return cached
