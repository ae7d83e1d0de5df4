"""The docstrings are the manual's reference: every public name has one that is complete, with an example that runs."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

import gmmlate
from gmmlate import exhibits

DOCS = Path(__file__).resolve().parents[2] / "docs"

# Users receive these and never call them, so their constructors' arguments are not public.
NEVER_CONSTRUCTED = (gmmlate.Fit, gmmlate.Fits, gmmlate.ResultsTable, gmmlate.Summary)


def public_objects():
    """Return every public module, function, class, method and property, by name."""
    objects = {}
    for module in (gmmlate, exhibits):
        objects[module.__name__] = module
        for name in module.__all__:
            exported = getattr(module, name)
            # A constant has no docstring, and an alias is left to the name that it stands for.
            if not callable(exported) or exported.__name__ != name:
                continue
            objects[name] = exported
            if inspect.isclass(exported):
                objects |= public_members(exported)
    return objects


def public_members(cls):
    """Return a class's public methods and properties by name, but for those that it inherits from a public class."""
    our_classes = [base for base in cls.__mro__ if base.__module__.startswith("gmmlate")]
    public_bases = [base for base in cls.__mro__[1:] if base.__name__ in gmmlate.__all__]

    members = {}
    for name, member in inspect.getmembers(cls):
        is_ours = any(name in vars(base) for base in our_classes)
        is_inherited = name not in vars(cls) and any(hasattr(base, name) for base in public_bases)
        is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if is_ours and is_code and not is_inherited and not name.startswith("_"):
            members[f"{cls.__name__}.{name}"] = member
    return members


PUBLIC = public_objects()


def docstring(documented):
    """Return the object's own docstring. ``inspect.getdoc`` would fall back on one that it inherits."""
    return inspect.cleandoc(documented.__doc__ or "")


def section(documented, title):
    """Return the indented lines under a docstring's heading, or "" if it has none. ``title`` is a pattern."""
    pattern = rf"^(?:{title}):\n((?: {{4}}.*\n|\n)+)"
    match = re.search(pattern, docstring(documented) + "\n", re.MULTILINE)
    return match[1] if match else ""


def described_names(documented):
    """Return the names that a docstring lists under Args or Attributes."""
    entries = section(documented, "Args") + section(documented, "Attributes")
    return set(re.findall(r"^ {4}\*{0,2}(\w+):", entries, re.MULTILINE))


def parameters(documented):
    """Return the names that a docstring must list: a dataclass's own public fields, or a call's parameters."""
    if dataclasses.is_dataclass(documented):
        names = {field.name for field in dataclasses.fields(documented) if not field.name.startswith("_")}
        for base in documented.__mro__[1:]:
            if dataclasses.is_dataclass(base):
                names -= parameters(base)
        return names

    if inspect.isclass(documented):
        constructor = vars(documented).get("__init__") or vars(documented).get("__new__")
        if documented in NEVER_CONSTRUCTED or constructor is None:
            return set()
        return parameters(constructor)

    if callable(documented):
        return set(inspect.signature(documented).parameters) - {"self", "cls"}
    return set()


def run_examples(name, variables):
    """Assert that a public name's examples print what they show, and return the variables as they leave them."""
    text = docstring(PUBLIC[name])
    examples = doctest.DocTestParser().get_doctest(text, globs=variables, name=name, filename=None, lineno=None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    report = []

    results = runner.run(examples, out=report.append, clear_globs=False)

    assert not results.failed, "".join(report)
    return examples.globs


@pytest.fixture
def variables():
    """Return the variables that the package's own docstring sets, from which every example starts."""
    return run_examples("gmmlate", {})


def test_every_kind_of_member_is_found():
    kinds = {"fit", "Fit", "Fit.rt", "Fit.wald", "Fit.warnings", "Population.monotone_types", "Table.latex", "canvas"}
    assert kinds <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_gives_each_parameter_the_result_and_an_example(name):
    documented = PUBLIC[name]
    assert parameters(documented) <= described_names(documented)
    assert ">>> " in section(documented, "Examples?")

    # A cached property counts as a routine, but cannot be called.
    is_function = inspect.isroutine(documented) and callable(documented)
    if is_function:
        returns_nothing = inspect.signature(documented).return_annotation in (None, "None")
        assert described_names(documented) <= parameters(documented)
        assert returns_nothing or section(documented, "Returns|Yields")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_prints_what_it_shows(name, variables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, variables)


def test_attributes_and_constants_are_described(variables):
    public_attributes = {name for name in vars(variables["fit"]) if not name.startswith("_")}
    # A cached property's value is among those, but it has a docstring of its own.
    plain_attributes = public_attributes - set(dir(gmmlate.Fit))
    constants = {name for name in exhibits.__all__ if name.isupper()}

    assert plain_attributes == described_names(gmmlate.Fit)
    assert constants == described_names(exhibits)


def test_every_column_of_a_result_is_named(variables):
    fit = variables["fit"]
    population = variables["population"]
    projection = gmmlate.fit("y ~ [d ~ thresholds(I(z1 + z2), 3)] | age", variables["data"]).rt("staircase")
    results = {
        "Fit.balance": fit.balance(["age"]),
        "Fit.coefficients": fit.coefficients(),
        "Fit.compliers": fit.compliers(["age"]),
        "Fit.dependence": fit.dependence(),
        "Fit.fixed_points": fit.fixed_points,
        "Fit.influential": fit.influential(estimators=["egmm"]).drop(columns="egmm"),
        "Fit.j_power": fit.j_power([1, 2]),
        "Fit.matching": fit.matching("2sls"),
        "Fit.monotonicity": fit.monotonicity(),
        "Fit.penalty": fit.penalty(),
        "Fit.profile": fit.profile([1]),
        "Fit.tidy": fit.tidy(),
        "Fit.wald": fit.wald,
        "Population.dependence": population.dependence(),
        "Population.estimands": population.estimands(),
        "Population.penalty": population.penalty(),
        "Population.types": population.types,
        "Projection": projection.type_weights,
        "Projection.bounds": projection.bounds(draws=0),
        "Projection.weighting_check": projection.weighting_check(draws=0),
        "Types": fit.types().table,
    }

    unnamed = []
    for name, result in results.items():
        text = docstring(PUBLIC[name])
        columns = list(result.keys())
        unnamed += [(name, column) for column in columns if f"``{column}``" not in text]

    assert unnamed == []


def test_the_site_has_every_public_name():
    pages = "".join(path.read_text("utf-8") for path in DOCS.rglob("*.md"))
    members_of_fit = {name for name in PUBLIC if name.startswith("Fit.")}

    autodoc_targets = re.findall(r"^\.\. auto\w+:: ([\w.]+)", pages, re.MULTILINE)
    listed = {name.removeprefix("gmmlate.") for name in autodoc_targets}

    assert listed == {"gmmlate", "exhibits", *gmmlate.__all__, *members_of_fit}


def test_only_the_public_names_are_offered():
    offered = {name for name in dir(gmmlate) if not name.startswith("_")}
    assert offered == set(gmmlate.__all__)
    assert not hasattr(gmmlate, "fitt")
