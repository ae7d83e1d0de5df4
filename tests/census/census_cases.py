"""From a specification to a *case*: a user's call of ``gmmlate.fit``, and the same model in plain numbers.

The call is varied in every respect that must not change a result: the order of the rows, the columns' types and names,
the table's library, and the formula's spelling. The plain numbers go to the reference, and owe nothing to gmmlate.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from census_datasets import DATASETS, OTHER_CATEGORIES, frame_of
from census_design import Model
from census_storage import LIBRARIES, draw_from, stored_category, stored_quantity, table_in
from census_terms import BY_SITE, COLUMN_NAME, TermEvaluator, expand


@dataclass(frozen=True)
class Case:
    """The arguments of ``gmmlate.fit(formula, data, **options)``, and what is needed to judge its result.

    Attributes:
        model: The same model in plain numbers, on the rows that the fit should keep.
        treatment: The treatment's name.
        yes_no_columns: The quantities that are stored as the words "yes" and "no".
        exclusive_dummies: The instruments that are dummies of a category, each compared with all its other levels.
    """

    formula: str
    data: object
    options: dict
    model: Model
    treatment: str
    yes_no_columns: set
    exclusive_dummies: list

    def __str__(self):
        return f"{self.formula!r}, {self.options}, {type(self.data).__module__}"

    def pandas_frame(self):
        """Return the data as a pandas frame whose index counts the rows from zero."""
        frame = self.data if isinstance(self.data, pd.DataFrame) else self.data.to_pandas()
        return frame.reset_index(drop=True)


@dataclass(frozen=True)
class Terms:
    """A specification's terms. A control or an instrument is a tuple of factors, and an effect a list of names."""

    controls: list
    instruments: list
    effects: list


def realise(specification):
    """Return the specification's case, which is the same at every call."""
    treatment = DATASETS[specification.dataset].treatment
    rng = specification.generator("storage")
    terms = _terms_of(specification)

    stored = _stored_columns(specification, terms, rng)
    evaluator = _evaluator_on_usable_rows(stored, specification.weights)

    user_names = {name: _sometimes_with_a_space(name, rng) for name in stored}
    marked_categories = _categories_to_mark(stored, rng, is_plain=specification.is_plain)
    library = "pandas" if specification.is_plain else draw_from(LIBRARIES, rng)
    if library == "polars":
        # polars has no categorical of numbers, so such a column becomes plain numbers and needs C().
        marked_categories |= {name for name in evaluator.labels if not _holds_text(stored[name].series)}

    frame = pd.DataFrame({user_names[name]: column.series for name, column in stored.items()})
    options = {
        "cluster": [user_names[name] for name in specification.clusters] or None,
        "weights": user_names.get(specification.weights),
        "variance": specification.variance,
        "correction": specification.correction,
    }
    quantities = [name for name, column in stored.items() if column.labels is None]
    return Case(
        formula=_formula(specification, user_names, marked_categories),
        data=table_in(library, frame),
        options=options,
        model=_model(specification, terms, evaluator),
        treatment=treatment,
        yes_no_columns={name for name in quantities if pd.api.types.is_string_dtype(stored[name].series.dtype)},
        exclusive_dummies=_exclusive_dummies(terms, evaluator),
    )


def _terms_of(specification):
    """Return the specification's terms, with products expanded. ``by(z, site)`` adds the sites' fixed effects."""
    effects = [effect.split("^") for effect in specification.effects]
    for by_site in BY_SITE.finditer(specification.instruments):
        effects.append([by_site["site"]])
    return Terms(
        controls=expand(" + ".join(specification.controls)),
        instruments=expand(specification.instruments),
        effects=effects,
    )


def _subsample(specification):
    """Return the specification's rows of its data set, in their own order, shuffled or reversed."""
    frame = frame_of(specification.dataset)
    if specification.rows is None:
        return frame

    # The rows of a unit stay together: the units are put in random order, and the first rows are taken.
    rng = specification.generator("rows")
    unit = DATASETS[specification.dataset].unit
    unit_of_row = pd.factorize(frame[unit])[0] if unit else np.arange(len(frame))
    turn_of_unit = rng.permutation(unit_of_row.max() + 1)
    chosen = np.argsort(turn_of_unit[unit_of_row], kind="stable")[: specification.rows]

    orders = [np.sort(chosen), rng.permutation(chosen), np.sort(chosen)[::-1]]
    return frame.iloc[draw_from(orders, rng)]


def _stored_columns(specification, terms, rng):
    """Return each column that the specification uses, by name, as a ``StoredColumn`` of a random type."""
    dataset = DATASETS[specification.dataset]
    factors = [specification.outcome, dataset.treatment, *itertools.chain(*terms.controls, *terms.instruments)]
    weights = [specification.weights] if specification.weights else []
    texts = [*factors, *itertools.chain(*terms.effects), *specification.clusters, *weights]
    used_names = list(dict.fromkeys(COLUMN_NAME.findall(" ".join(texts))))

    # The outcome, the row weights and any column inside a function cannot be stored as "yes" and "no".
    never_words = {specification.outcome, *weights}
    for factor in factors:
        if "(" in factor:
            never_words.update(COLUMN_NAME.findall(factor))

    # In a plain specification, a category that is an instrument or is in a product shows what it is by its type.
    never_numbers = set()
    if specification.is_plain:
        products = [term for term in terms.controls if len(term) > 1]
        never_numbers.update(*products, *terms.instruments)

    stored = {}
    for name, column in _subsample(specification)[used_names].items():
        if name in dataset.categories | OTHER_CATEGORIES:
            stored[name] = stored_category(column, rng, may_be_numbers=name not in never_numbers)
        else:
            stored[name] = stored_quantity(column, rng, may_be_words=name not in never_words)
    return stored


def _evaluator_on_usable_rows(stored, weights):
    """Return a ``TermEvaluator`` on the rows that have no missing value, and a positive weight in ``weights``."""
    values = {name: column.values for name, column in stored.items()}
    labels = {name: column.labels for name, column in stored.items() if column.labels is not None}

    is_usable = ~pd.DataFrame(values).isna().any(axis=1).to_numpy()
    if weights:
        is_usable &= values[weights] > 0
    return TermEvaluator({name: column[is_usable] for name, column in values.items()}, labels)


def _model(specification, terms, evaluator):
    """Return the specification in plain numbers."""
    y = evaluator.quantity(specification.outcome)
    return Model(
        y=y,
        d=evaluator.quantity(DATASETS[specification.dataset].treatment),
        instruments=evaluator.columns(terms.instruments, other_terms=terms.controls, effects=terms.effects),
        controls=evaluator.columns(terms.controls, other_terms=[], effects=terms.effects),
        effects=[evaluator.group_codes(effect) for effect in terms.effects],
        clusters=[evaluator.group_codes([name]) for name in specification.clusters],
        weights=evaluator.values[specification.weights] if specification.weights else np.ones(len(y)),
    )


def _exclusive_dummies(terms, evaluator):
    """Return the names of the instruments that come several to a term, from categories that are not held fixed."""
    categories = set(evaluator.labels)
    held_fixed = [set(effect) for effect in terms.effects]
    held_fixed += [set(control) for control in terms.controls if set(control) <= categories]

    names = []
    for term in terms.instruments:
        term_categories = set(term) & categories
        if not term_categories or any(term_categories <= cells for cells in held_fixed):
            continue
        columns = evaluator.columns([term], other_terms=terms.controls + terms.instruments, effects=terms.effects)
        if len(columns) > 1:
            names.extend(columns)
    return names


def _sometimes_with_a_space(name, rng):
    """Return the name, one time in ten with a space after its first letter, so that a formula needs backticks."""
    if rng.random() < 0.1 and len(name) > 1:
        return f"{name[0]} {name[1:]}"
    return name


def _categories_to_mark(stored, rng, *, is_plain):
    """Return the categories to be written with C(): those that are stored as numbers, and some that need no mark."""
    marked = set()
    for name, column in stored.items():
        if column.labels is None:
            continue
        needs_mark = pd.api.types.is_numeric_dtype(column.series.dtype)
        if needs_mark or (not is_plain and rng.random() < 0.3):
            marked.add(name)
    return marked


def _holds_text(series):
    """Return whether the series' values are strings."""
    return isinstance(series.dropna().iloc[0], str)


def _formula(specification, user_names, marked_categories):
    """Return the formula in one of three spellings. ``user_names`` gives each column's name in the user's table."""

    def quoted(match):
        name = user_names[match[0]]
        return f"`{name}`" if " " in name else name

    def quoted_and_marked(match):
        # The site in by(z, site) is a name and not a term, so it never takes C().
        is_site = match.string[: match.start()].endswith(", ")
        if match[0] in marked_categories and not is_site:
            return f"C({quoted(match)})"
        return quoted(match)

    outcome = COLUMN_NAME.sub(quoted_and_marked, specification.outcome)
    treatment = COLUMN_NAME.sub(quoted_and_marked, DATASETS[specification.dataset].treatment)
    instruments = COLUMN_NAME.sub(quoted_and_marked, specification.instruments)
    controls = COLUMN_NAME.sub(quoted_and_marked, " + ".join(specification.controls))
    effects = COLUMN_NAME.sub(quoted, " + ".join(specification.effects))

    first_stage = f"{treatment} ~ {instruments}"
    absorbed = f" | {effects}" if effects else ""
    controls_before = f"{controls} + " if controls else ""
    controls_after = f"+{controls}" if controls else ""
    spellings = [
        f"{outcome} ~ {controls_before}[{first_stage}]{absorbed}",
        f"{outcome}~[{first_stage}]{controls_after}{absorbed}",
    ]
    if not specification.is_plain:
        # This is pyfixest's spelling.
        spellings.append(f"{outcome} ~ {controls or 1}{absorbed} | {first_stage}")
    return draw_from(spellings, specification.generator("order"))
