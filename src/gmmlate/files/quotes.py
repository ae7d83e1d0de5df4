"""Tell which line ends lie inside quotes, without a loop over the text."""

import numpy as np

_QUOTE, _SPACE, _LINE_FEED = b'" \n'


def are_quoted(text: bytes, places: np.ndarray, separator: str) -> np.ndarray | None:
    """Whether each place is inside quotes. None if spaces stand before an opening quote, which Arrow takes for text.

    The text ends with a line feed, which index -1 then puts before its start too.
    """
    if b'"' not in text:
        return np.zeros(len(places), bool)
    codes = np.frombuffer(text, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    before = codes[quotes[::2] - 1]
    if ((before == ord(separator)) | (before == _LINE_FEED) | (before == _QUOTE)).all():
        # As programs write them, quotes open and close in turn.
        return (np.searchsorted(quotes, places) & 1).astype(bool)
    return _among_irregular_quotes(codes, quotes, places, separator)


def _among_irregular_quotes(
    codes: np.ndarray, quotes: np.ndarray, places: np.ndarray, separator: str
) -> np.ndarray | None:
    firsts = np.flatnonzero(codes[quotes - 1] != _QUOTE)
    runs, is_odd = quotes[firsts], (np.diff(firsts, append=len(quotes)) & 1).astype(bool)
    before = codes[runs - 1]

    # An even run of quotes changes nothing. An odd one opens or closes at a field's start. Elsewhere it closes, or it
    # is text as in 5" pipe, and either way what follows is outside.
    at_start = (before == ord(separator)) | (before == _LINE_FEED)
    switches, exits = runs[is_odd & at_start], np.append(-1, runs[is_odd & ~at_start])

    def inside(where: np.ndarray) -> np.ndarray:
        last_exit = exits[np.searchsorted(exits, where) - 1]
        is_inside: np.ndarray = (np.searchsorted(switches, where) - np.searchsorted(switches, last_exit)) % 2 == 1
        return is_inside

    spaced = runs[before == _SPACE]
    padded = spaced[np.isin(codes[spaced - 2], (ord(separator), _SPACE, _LINE_FEED))]
    return inside(places) if inside(padded).all() else None
