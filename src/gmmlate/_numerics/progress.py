"""A progress bar on standard error, which appears only once a loop has taken a while.

Each loop is timed by itself, so work that consists of many short loops can be silent for longer. Setting the
environment variable ``TQDM_DISABLE=1`` turns the bars off.
"""

import sys
from collections.abc import Iterable, Iterator, Sized
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

# A loop that ends within this time shows nothing.
PATIENCE_SECONDS = 2.0

# On a terminal, the bar is redrawn at most this often.
TERMINAL_REFRESH_SECONDS = 0.2

# A log keeps every drawing of the bar, so there it is redrawn at most this often.
LOG_REFRESH_SECONDS = 5.0


def progress(items: Iterable[Item], title: str, total: int | None = None, *, is_bounded: bool = True) -> Iterator[Item]:
    """Yield the items, and show a bar once the loop over them has become slow.

    Args:
        items: What to loop over.
        title: The words before the bar.
        total: The number of items, if they have no ``len``.
        is_bounded: False for work that usually ends long before its last item, such as an iteration that converges.
            It shows a count in place of a bar.
    """
    if total is None and is_bounded and isinstance(items, Sized):
        total = len(items)

    start = monotonic()
    remaining = iter(items)
    for done, item in enumerate(remaining, start=1):
        yield item

        is_slow = monotonic() - start > PATIENCE_SECONDS
        if is_slow and sys.stderr is not None:
            # Quick work pays neither for this import nor for making a bar.
            from tqdm import tqdm

            refresh_seconds = TERMINAL_REFRESH_SECONDS if sys.stderr.isatty() else LOG_REFRESH_SECONDS
            yield from tqdm(remaining, desc=title, total=total, leave=False, initial=done, mininterval=refresh_seconds)
            return
