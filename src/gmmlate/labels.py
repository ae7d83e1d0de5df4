"""What a labelled column holds after ``read``: its labels, each of which knows the number behind it."""

import math
import re

_YES = ("yes", "ja", "oui", "si", "sí", "sì", "sim")
_NO = ("no", "nein", "non", "não")


class Label(str):
    """One value of a labelled column. It is the label's text, and so survives whatever pandas does to a frame.

    ``code`` is the file's number, which a formula can compare with. ``amount`` is what arithmetic may use, and is NaN
    where the code is no amount, as for "Unsure".
    """

    code: float
    amount: float

    def __new__(cls, text: str, code: float = math.nan, amount: float = math.nan) -> "Label":
        label = super().__new__(cls, text)
        label.code = code
        label.amount = amount
        return label


def yes_or_no(label: object) -> bool | None:
    """Return True for yes, False for no, and None for anything else.

    A label may start with its code, as in "1. Yes", or go on, as in "Yes, this year".
    """
    text = re.sub(r"^\W*\d+\W+(?=[^\W\d])", "", str(label)).casefold()
    first_word = re.split(r"[,:;(]| - ", text)[0].strip()
    if first_word in _YES:
        return True
    return False if first_word in _NO else None
