"""Stata's and fixest's ways to write a term, each with ours for the same model."""

import re
from collections.abc import Sequence

from gmmlate.errors import nearest

SUBGROUPS = "To compare subgroups, split the sample, as in gmmlate.fit_many(formula, data, split='g').differences()."
_FUNCTIONS = {
    **dict.fromkeys(["factor", "as.factor", "as_factor", "c"], "C"),
    **dict.fromkeys(["ln", "np.log"], "log"),
    **dict.fromkeys(["arcsinh", "ihs", "np.arcsinh"], "asinh"),
    **dict.fromkeys(["as.numeric", "as.integer"], "I"),
}
_IN_TIME = {"l": ("a lag", "shift(1)"), "f": ("a lead", "shift(-1)"), "d": ("a difference", "diff()")}
_IN_TIME |= {"s": _IN_TIME["d"], "lag": _IN_TIME["l"], "lead": _IN_TIME["f"], "diff": _IN_TIME["d"]}
_STATA_FACTOR = re.compile(r"(?:(?P<dummies>i|i?b(?:n|\d+))|(?P<quantity>c)|i?(?P<level>\d+))\.(?P<name>.+)")
_STATA_PRODUCT = re.compile(r"[\w.]+(?:\s*##?\s*[\w.]+)+")


def no_column(name: str, known: Sequence[object]) -> str:
    """A near name is offered only where the name is no other program's spelling, since it would fit another model."""
    names, start = set(map(str, known)), f"The data have no column '{name}'."
    if (found := _STATA_FACTOR.fullmatch(name)) and found["name"] in names:
        return f"{start} For Stata's {name}, write {_factor(name)}. A fixed effect or a cluster takes the bare name."
    if (found := re.fullmatch(r"(?i)([lfds])(\d*)(?:[lfds]\d*)*\.(?:[ic]\.)?(.+)", name)) and found[3] in names:
        return f"{start} {_in_time(name, found[1].lower(), found[3], found[2])}"
    if len(parts := _split(name, r"#+|[:*]")) > 1 and names.issuperset(parts):
        return f"{start} For one group for each combination, write '{'^'.join(parts)}'."
    if (parts := _split(name.lstrip("~"), r"[,+ ]")) and names.issuperset(parts):
        return f"{start} Give those names one by one, not joined by commas or signs, as in {parts}."
    if "^" in name and (absent := [part for part in _split(name, r"\^") if part not in names]):
        return no_column(absent[0], known)
    return f"{start} {nearest(name, known)}"


def for_function(name: str, rest: str) -> str:
    """``rest`` is the formula's text after the call's opening parenthesis."""
    first, *others = [part.strip() for part in re.split("[()]", rest)[0].split(",")]
    x = first if re.fullmatch(r"[\w.]{1,40}", first) else "x"
    second = others[0].removeprefix("degree").strip(" =") if others else ""
    if name == "c" and others:
        return "For several outcomes, join them with + and use fit_many, as in fit_many('y1 + y2 ~ [d ~ z]', data)."
    if name in _FUNCTIONS:
        return f"Write {_FUNCTIONS[name]}({x})."
    if name == "i":
        by = re.fullmatch(r"(?:(i)\.)?([^\W\d][\w.]{0,40})", second)
        return f"Write C({x})" + ("." if not by else f":C({by[2]})." if by[1] else f":{by[2]}.")
    if name == "poly" and second.isdecimal() and 0 < int(second) < 10:
        return f"Write {' + '.join([x, *(f'I({x}**{power})' for power in range(2, int(second) + 1))])}."
    if name.lower() in _IN_TIME:
        return _in_time(f"{name}()", name.lower(), x, second if second.isdecimal() else "")
    return "Compute the rest as columns first."


def for_symbol(text: str, place: int) -> str:
    """Of the term around a symbol that the parser cannot read, if that term is Stata's or fixest's."""
    is_absorbed = "|" in text[:place] and "~" not in text[:place].rpartition("|")[2] + text[place:].partition("|")[0]
    if text[place] == "[" and (slope := re.match(r"\[+([\w.]+)\]", text[place:])):
        group = re.split(r"[^\w.^]", text[:place])[-1].split("^")
        return _slopes([f"C({name})" for name in group], slope[1]) if all(group) else ""
    nearby = _STATA_PRODUCT.finditer(text, max(place - 200, 0), place + 200)
    if (term := next((one[0] for one in nearby if one.start() <= place < one.end()), None)) is None:
        return ""
    factors = [_factor(part.strip()) for part in re.split("##?", term)]
    if is_absorbed and all(factor.startswith("C(") for factor in factors):
        return f"For Stata's {term}, write {'^'.join(factor[2:-1] for factor in factors)}."
    if is_absorbed:
        groups = [factor for factor in factors if factor.startswith("C(")]
        return _slopes(groups, ":".join(factor for factor in factors if factor not in groups))
    joiners = [{"#": ":", "##": "*"}[mark] for mark in re.findall("##?", term)]
    ours = "".join(factor + joiner for factor, joiner in zip(factors, [*joiners, ""], strict=True))
    return f"For Stata's {term}, write {ours}."


def _factor(written: str) -> str:
    """In one of Stata's products, a name without a prefix is a category."""
    if not (found := _STATA_FACTOR.fullmatch(written)):
        return f"C({written})"
    if found["level"]:
        return f"I({found['name']} == {found['level']})"
    return f"{'I' if found['quantity'] else 'C'}({found['name']})"


def _slopes(groups: list[str], quantity: str) -> str:
    absorbed = "^".join(group[2:-1] for group in groups)
    return (
        f"For a slope in each group, write {':'.join([*groups, quantity])} among the controls, and absorb {absorbed}."
    )


def _in_time(written: str, operator: str, column: str, steps: str) -> str:
    kind, method = _IN_TIME[operator]
    method = method.replace("1", steps or "1")
    return (
        f"{written} is {kind}, and a formula knows no order in time. Make it a column first: with a row for every "
        f"unit and period, data.sort_values('time').groupby('unit')['{column}'].{method}."
    )


def _split(name: str, marks: str) -> list[str]:
    return [part.strip().removeprefix("i.") for part in re.split(marks, name) if part.strip()]
