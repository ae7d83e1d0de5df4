"""The treatment or the outcome inside a term that is taken to be fixed before assignment."""

from collections.abc import Iterator

from gmmlate.formula.terms import BySite, Formula, Instrument, Product, Variable, columns_in


def is_built_from(variables: tuple[Variable, ...], source: Variable) -> bool:
    """Whether they read every column of the source. Sharing a deflator or a baseline with it is no fault."""
    return set(columns_in(source)) <= {name for variable in variables for name in columns_in(variable)}


def terms_with(formula: Formula, source: Variable) -> Iterator[tuple[str, Instrument]]:
    """Each term that is built from the source, after its role."""
    roles = {"control": formula.controls, "fixed effect": formula.effects, "instrument": formula.instruments}
    for role, terms in roles.items():
        yield from ((role, term) for term in terms if is_built_from(term.columns, source))


def name_of(term: Instrument) -> str:
    if isinstance(term, Product):
        return term.name
    return f"by({term.column}, {term.site})" if isinstance(term, BySite) else str(term.columns[0])
