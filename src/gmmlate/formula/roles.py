"""Find the terms of a formula that are built from the treatment or the outcome.

Controls, fixed effects and instruments are taken to be fixed before the treatment is chosen. One that is computed from
the treatment or the outcome, such as the control ``d:female``, is endogenous, and the fit's checks name it when they
refuse it. The search goes by the columns that a term reads, so it misses a column that the user computed beforehand.

A *variable* is a column of the data or an expression such as ``log(wage)``, and ``columns_in`` names the data's columns
that it reads. A term's ``columns`` are its variables: ``a`` and ``b`` for the ``Product`` written ``a:b``.
"""

from collections.abc import Iterator

from gmmlate.formula.terms import AnyTerm, BySite, Formula, Product, Variable, columns_in


def is_built_from(variables: tuple[Variable, ...], source: Variable) -> bool:
    """Return whether the variables together read every column that ``source`` reads.

    To read only some of them is no fault. If the outcome is ``I(score - baseline)``, then ``baseline`` is a sound
    control, and so is a deflator of the outcome.
    """
    columns_read: set[str] = set()
    for variable in variables:
        columns_read.update(columns_in(variable))
    return columns_read.issuperset(columns_in(source))


def terms_built_from(formula: Formula, source: Variable) -> Iterator[tuple[str, AnyTerm]]:
    """Yield the role and the term for each control, fixed effect and instrument that is built from ``source``."""
    terms_by_role = {
        "control": formula.controls,
        "fixed effect": formula.effects,
        "instrument": formula.instruments,
    }
    for role, terms in terms_by_role.items():
        for term in terms:
            if is_built_from(term.columns, source):
                yield role, term


def name_of(term: AnyTerm) -> str:
    """Return a term's name for a message.

    A product goes by its own name, and the instrument ``by(z, site)`` by its call. The two other kinds of instrument,
    ``thresholds(x)`` and ``leniency(judge)``, go by the one variable that they read.
    """
    if isinstance(term, Product):
        return term.name
    if isinstance(term, BySite):
        return f"by({term.column}, {term.site})"
    return str(term.columns[0])
