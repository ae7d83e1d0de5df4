"""Tell which positions in delimited text lie inside quotes, with array operations and no loop over the text.

A line end inside quotes belongs to a cell, and any other ends a row. So this finds the rows of a block of text.

The text must end with a line feed. Index -1 then puts a line feed before its first byte too, so that the first line
needs no special case.
"""

import numpy as np

_QUOTE = ord('"')
_SPACE = ord(" ")
_LINE_FEED = ord("\n")


def are_inside_quotes(text: bytes, positions: np.ndarray, separator: str) -> np.ndarray | None:
    """Return, for each of these byte positions, whether it lies inside a quoted cell.

    Return None if spaces stand between the start of a field and its opening quote. Arrow's parser would take that
    quote for text, so the caller must use another.
    """
    if b'"' not in text:
        return np.zeros(len(positions), bool)

    text_bytes = np.frombuffer(text, np.uint8)
    quotes = np.flatnonzero(text_bytes == _QUOTE)
    # As programs write them, quotes open and close in turn. The first, the third and so on then each start a field, or
    # are the second half of a doubled quote.
    before_opening = text_bytes[quotes[::2] - 1]
    is_regular = _ends_field(before_opening, separator) | (before_opening == _QUOTE)
    if is_regular.all():
        quotes_before = np.searchsorted(quotes, positions)
        return _is_odd(quotes_before)
    return _are_inside_irregular_quotes(text_bytes, quotes, positions, separator)


def _are_inside_irregular_quotes(
    text_bytes: np.ndarray, quotes: np.ndarray, positions: np.ndarray, separator: str
) -> np.ndarray | None:
    """Return the result of `are_inside_quotes` for text in which some quotes are ordinary characters, as in 5" pipe.

    ``quotes`` holds the position of every quote. Adjacent quotes form a *run*, and a run of even length changes
    nothing. A run of odd length is of one of two kinds:

    - A *toggle* follows a separator or a line end. It opens a quoted cell, or closes one that is open.
    - A *reset* stands anywhere else. It closes a quoted cell or is ordinary text, and either way what follows is
      outside quotes.

    So a position is inside quotes if an odd number of toggles lie between the last reset and it.
    """
    first_of_run = np.flatnonzero(text_bytes[quotes - 1] != _QUOTE)
    run_starts = quotes[first_of_run]
    run_lengths = np.diff(first_of_run, append=len(quotes))
    is_odd_run = _is_odd(run_lengths)
    before_run = text_bytes[run_starts - 1]
    starts_field = _ends_field(before_run, separator)

    toggles = run_starts[is_odd_run & starts_field]
    # The text starts outside quotes, as if after a reset.
    resets = np.append(-1, run_starts[is_odd_run & ~starts_field])

    def are_inside(queried: np.ndarray) -> np.ndarray:
        """Return whether each of these byte positions lies inside quotes."""
        last_reset = resets[np.searchsorted(resets, queried) - 1]
        toggles_since_reset = np.searchsorted(toggles, queried) - np.searchsorted(toggles, last_reset)
        return _is_odd(toggles_since_reset)

    # Outside a quoted cell, a quote after several spaces, or after one at a field's start, may be meant to open one.
    runs_after_space = run_starts[before_run == _SPACE]
    before_space = text_bytes[runs_after_space - 2]
    padded_runs = runs_after_space[np.isin(before_space, (ord(separator), _SPACE, _LINE_FEED))]
    if not are_inside(padded_runs).all():
        return None
    return are_inside(positions)


def _ends_field(byte_values: np.ndarray, separator: str) -> np.ndarray:
    """Return whether each byte is a separator or a line feed, after which a new field starts."""
    ends_field: np.ndarray = (byte_values == ord(separator)) | (byte_values == _LINE_FEED)
    return ends_field


def _is_odd(counts: np.ndarray) -> np.ndarray:
    """Return whether each count is odd."""
    is_odd: np.ndarray = (counts & 1).astype(bool)
    return is_odd
