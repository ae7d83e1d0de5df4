"""A progress bar on standard error, which appears only once the work has taken a while."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")
PATIENCE_SECONDS = 2.0


def progress(items: Iterable[Item], title: str, total: int | None = None, *, is_bounded: bool = True) -> Iterable[Item]:
    """A log gets a line now and then. ``TQDM_DISABLE=1`` turns it off.

    Work that usually ends long before its last item is not ``is_bounded``, and shows a count in place of a bar.
    """
    from tqdm import tqdm

    if sys.stderr is None:
        return items
    seconds, shown = 0.2 if sys.stderr.isatty() else 5.0, items if is_bounded else iter(items)
    return tqdm(shown, title, total, leave=False, delay=PATIENCE_SECONDS, mininterval=seconds)
