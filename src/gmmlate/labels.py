"""The values of a labelled column, and the words that mean yes and no.

Stata, SPSS and R files store an answer as a number, its *code*, and name it with a *value label*, such as 1 "Yes".
``gmmlate.read`` turns a fully labelled column, or one of yes and no, into a categorical whose categories are `Label`
objects. A fit takes the numbers that it needs from those.
"""

import math
import re

# These are the words in English, German, French, Spanish, Italian and Portuguese.
_WORDS_FOR_YES = ("yes", "ja", "oui", "si", "sí", "sì", "sim")
_WORDS_FOR_NO = ("no", "nein", "non", "não")

# A label may start with its code, as in "1. Yes" or "[2] No".
_LEADING_CODE = re.compile(r"^\W*\d+\W+(?=[^\W\d])")

# An answer may be followed by a qualification, as in "Yes, this year". A space does not end it: "No answer" is not no.
_END_OF_ANSWER = re.compile(r"[,:;(]| - ")


class Label(str):
    """One value of a labelled column: the label's text, with the numbers behind it.

    The numbers are part of the value, and so survive a merge, a new column name or a filter.

    Attributes:
        code: The number that a formula compares with, as in ``I(region == 2)``. It is the file's code, except where
            most of the column's labels state other numbers, such as "1990". It is then the number that the label
            states, or NaN if it states none.
        amount: The number that arithmetic uses. It is NaN where the code is no quantity, as for "Unsure".
    """

    code: float
    amount: float

    def __new__(cls, text: str, code: float = math.nan, amount: float = math.nan) -> "Label":
        label = super().__new__(cls, text)
        label.code = code
        label.amount = amount
        return label


def yes_or_no(label: object) -> bool | None:
    """Return True if the label means yes, False if it means no, and None otherwise.

    Letter case, a leading code ("1. Yes") and a qualification ("Yes, this year") are ignored.
    """
    text = _LEADING_CODE.sub("", str(label)).casefold()
    answer = _END_OF_ANSWER.split(text)[0].strip()
    if answer in _WORDS_FOR_YES:
        return True
    if answer in _WORDS_FOR_NO:
        return False
    return None
