"""A formula's terms as columns of numbers, for the census's reference. Nothing here comes from gmmlate.

A *factor* is a column's name or a call, such as ``log(x)`` or ``by(z, site)``. A *term* is a product of factors, held
as a tuple of their texts. What stands inside a call is in Python's own syntax, and Python evaluates it.
"""

import itertools
import re

import numpy as np
import pandas as pd

# A column's name is a word that no opening parenthesis follows.
COLUMN_NAME = re.compile(r"\b[A-Za-z_]\w*\b(?!\()")
BY_SITE = re.compile(r"by\((?P<instrument>\w+), (?P<site>\w+)\)")
THRESHOLDS = re.compile(r"thresholds\((?P<score>\w+), (?P<groups>\d+)\)")


def _years_since_1970(dates):
    """Return the dates as years of 365.25 days since the start of 1970."""
    days = (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return days / 365.25


FUNCTIONS = {
    "log": np.log,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "I": lambda values: values,
    "trend": _years_since_1970,
}


def expand(text):
    """Return the terms of a sum, in order and each once. For example, "a*b" gives ("a",), ("b",) and ("a", "b")."""
    term_by_factors = {}
    for term in _terms_with_repeats(text):
        term_by_factors.setdefault(frozenset(term), term)
    return list(term_by_factors.values())


def _terms_with_repeats(text):
    """Return the terms of the text, by splitting it at the operator that binds least."""
    summands = _split_outside_parentheses(text, "+")
    if len(summands) > 1:
        return [term for summand in summands for term in expand(summand)]

    # The census never crosses more than two operands, so a*b is a + b + a:b.
    crossed = _split_outside_parentheses(text, "*")
    if len(crossed) > 1:
        interaction = ":".join(crossed)
        return expand(" + ".join([*crossed, interaction]))

    multiplied = _split_outside_parentheses(text, ":")
    if len(multiplied) > 1:
        terms_by_operand = [expand(operand) for operand in multiplied]
        return [tuple(itertools.chain(*terms)) for terms in itertools.product(*terms_by_operand)]

    if text.startswith("("):
        return expand(text[1:-1])
    if not text:
        return []
    return [(text,)]


def _split_outside_parentheses(text, operator):
    """Return the parts of the text between those of its operators that no parentheses enclose."""
    parts = [""]
    depth = 0
    for character in text:
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1

        if character == operator and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


class TermEvaluator:
    """The maker of the terms' columns on one sample.

    Args:
        values: Each data column by name. A category is given as the ranks of its levels.
        labels: For each category by name, the text of each rank.
    """

    def __init__(self, values, labels):
        self.values = values
        self.labels = labels

    def quantity(self, text):
        """Return the value of a name or an expression in each row."""
        variables = {name: self.values[name] for name in COLUMN_NAME.findall(text)}
        # In an expression such as I(boys | girls), numpy needs Booleans in place of the floats 0 and 1.
        if "|" in text and ">" not in text:
            variables = {name: column == 1 for name, column in variables.items()}
        return np.asarray(eval(text, dict(FUNCTIONS), variables), dtype=float)

    def group_codes(self, names):
        """Return a code for each row's combination of the values of these columns."""
        combinations = pd.MultiIndex.from_arrays([self.values[name] for name in names])
        return combinations.factorize()[0]

    def columns(self, terms, other_terms, effects):
        """Return the terms' columns by name, in R's coding.

        A category in a product loses its first level where the model holds the rest of that product. It may hold it
        as the intercept, among ``terms`` or ``other_terms``, or within one of the ``effects``, each a list of names.
        """
        intercept = ()
        model_terms = {frozenset(term) for term in [intercept, *terms, *other_terms]}

        def model_holds(factors):
            return factors in model_terms or any(factors <= set(effect) for effect in effects)

        columns = {}
        for term in terms:
            drops_first = [model_holds(frozenset(term) - {factor}) for factor in term]
            columns |= self._term_columns(term, drops_first)
        return columns

    def _term_columns(self, term, drops_first):
        """Return one term's columns by name. ``drops_first`` says of each factor whether it loses its first level."""
        columns_by_factor = []
        for factor, drop_first in zip(term, drops_first, strict=True):
            columns_by_factor.append(self._factor_columns(factor, drop_first=drop_first))
        combinations = list(itertools.product(*columns_by_factor))

        # All the cells of crossed categories add up to the intercept, so the first is left out.
        crosses_categories = len(term) > 1 and all(factor in self.labels for factor in term)
        if crosses_categories and not any(drops_first):
            combinations = combinations[1:]

        columns = {}
        for combination in combinations:
            names, values = zip(*combination, strict=True)
            columns[":".join(names)] = np.prod(values, axis=0, dtype=float)
        return columns

    def _factor_columns(self, factor, *, drop_first):
        """Return a factor's columns as pairs of a name and values. ``drop_first`` concerns only a category."""
        if factor in self.labels:
            dummies = self._dummies(factor)
            return dummies[1:] if drop_first else dummies

        by_site = BY_SITE.fullmatch(factor)
        if by_site:
            instrument = self.values[by_site["instrument"]]
            return [(name, instrument * is_in_site) for name, is_in_site in self._dummies(by_site["site"])]

        thresholds = THRESHOLDS.fullmatch(factor)
        if thresholds:
            score = thresholds["score"]
            group_count = int(thresholds["groups"])
            group = pd.qcut(self.values[score], group_count, labels=False)
            return [(f"{score}>=Q{step + 1}", group >= step) for step in range(1, group_count)]

        return [(factor, self.quantity(factor))]

    def _dummies(self, category):
        """Return a name and a mask for each level of the category that occurs in the sample."""
        ranks = self.values[category]
        labels = self.labels[category]
        return [(f"{category}={labels[int(rank)]}", ranks == rank) for rank in np.unique(ranks)]
