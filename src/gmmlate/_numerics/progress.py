"""A progress bar on standard error, which appears only once the work has taken a while."""

import sys
from collections.abc import Iterable, Iterator, Sized
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")
PATIENCE_SECONDS = 2.0


def progress(items: Iterable[Item], title: str, total: int | None = None, *, is_bounded: bool = True) -> Iterator[Item]:
    """A log gets a line now and then. ``TQDM_DISABLE=1`` turns it off.

    Work that usually ends long before its last item is not ``is_bounded``, and shows a count in place of a bar.
    """
    total = len(items) if total is None and is_bounded and isinstance(items, Sized) else total
    start, remaining = monotonic(), iter(items)
    for done, item in enumerate(remaining, start=1):
        yield item
        # Quick work does not pay for making a bar.
        if monotonic() - start > PATIENCE_SECONDS and sys.stderr is not None:
            from tqdm import tqdm

            seconds = 0.2 if sys.stderr.isatty() else 5.0
            yield from tqdm(remaining, title, total, leave=False, initial=done, mininterval=seconds)
            return
