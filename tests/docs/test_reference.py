"""The docstrings are the reference: every public name has one that is complete, with an example that runs."""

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
RECEIVED = (gmmlate.Fit, gmmlate.Fits, gmmlate.ResultsTable, gmmlate.Summary)


def public_objects():
    """Every public function, class, method and property, by name. An alias is left to the name that it stands for."""
    for module in (gmmlate, exhibits):
        yield module.__name__, module
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and thing.__name__ == name:
                yield name, thing
                if inspect.isclass(thing):
                    yield from members_of(thing)


def members_of(owner):
    """A member that it inherits from another public class is left to that class."""
    bases = [base for base in owner.__mro__[1:] if base.__name__ in gmmlate.__all__]
    for name, member in inspect.getmembers(owner):
        is_ours = any(name in vars(base) for base in owner.__mro__ if base.__module__.startswith("gmmlate"))
        is_inherited = name not in vars(owner) and any(hasattr(base, name) for base in bases)
        is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if is_ours and is_code and not is_inherited and not name.startswith("_"):
            yield f"{owner.__name__}.{name}", member


PUBLIC = dict(public_objects())


def docstring(thing):
    """Its own, and not one that it inherits."""
    return inspect.cleandoc(thing.__doc__ or "")


def section(thing, title):
    found = re.search(rf"^(?:{title}):\n((?: {{4}}.*\n|\n)+)", docstring(thing) + "\n", re.MULTILINE)
    return found[1] if found else ""


def described(thing):
    return set(re.findall(r"^ {4}\*{0,2}(\w+):", section(thing, "Args") + section(thing, "Attributes"), re.MULTILINE))


def parameters(thing):
    if dataclasses.is_dataclass(thing):
        inherited = set().union(*map(parameters, filter(dataclasses.is_dataclass, thing.__mro__[1:])))
        return {field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")} - inherited
    if inspect.isclass(thing):
        made_by = vars(thing).get("__init__") or vars(thing).get("__new__")
        return set() if thing in RECEIVED or not made_by else parameters(made_by)
    return set(inspect.signature(thing).parameters) - {"self", "cls"} if callable(thing) else set()


def run_examples(name, names):
    """Gives the names as the examples leave them."""
    examples, report = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), names, name, None, None), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples, out=report.append, clear_globs=False).failed, "".join(report)
    return examples.globs


@pytest.fixture
def set_up():
    """The lines in the package's docstring, from which every example starts."""
    return run_examples("gmmlate", {})


def test_every_kind_of_member_is_found():
    kinds = {"fit", "Fit", "Fit.rt", "Fit.wald", "Fit.warnings", "Population.monotone_types", "Table.latex", "canvas"}
    assert kinds <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_gives_each_parameter_the_result_and_an_example(name):
    thing = PUBLIC[name]
    assert parameters(thing) <= described(thing)
    if inspect.isroutine(thing) and callable(thing):
        assert described(thing) <= parameters(thing)
        assert section(thing, "Returns|Yields") or inspect.signature(thing).return_annotation in (None, "None")
    assert ">>> " in section(thing, "Examples?")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_prints_what_it_shows(name, set_up, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, set_up)


def test_attributes_and_constants_are_described(set_up):
    assert {name for name in vars(set_up["fit"]) if name[0] != "_"} - set(dir(gmmlate.Fit)) == described(gmmlate.Fit)
    assert {name for name in exhibits.__all__ if name.isupper()} == described(exhibits)


def test_every_column_of_a_result_is_named(set_up):
    fit, population = set_up["fit"], set_up["population"]
    steps = gmmlate.fit("y ~ [d ~ thresholds(I(z1 + z2), 3)] | age", set_up["data"]).rt("staircase")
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
        "Projection": steps.type_weights,
        "Projection.bounds": steps.bounds(draws=0),
        "Projection.weighting_check": steps.weighting_check(draws=0),
        "Types": fit.types().table,
    }
    unnamed = [
        (name, column)
        for name, result in results.items()
        for column in list(result.keys())
        if f"``{column}``" not in docstring(PUBLIC[name])
    ]
    assert unnamed == []


def test_the_site_has_every_public_name():
    pages = "".join(path.read_text("utf-8") for path in DOCS.rglob("*.md"))
    listed = set(re.findall(r"^\.\. auto\w+:: ([\w.]+)", pages, re.MULTILINE))
    listed = {name.removeprefix("gmmlate.") for name in listed}
    members_of_fit = {name for name in PUBLIC if name.startswith("Fit.")}
    assert listed == {"gmmlate", "exhibits", *gmmlate.__all__, *members_of_fit}


def test_only_the_public_names_are_offered():
    assert {name for name in dir(gmmlate) if not name.startswith("_")} == set(gmmlate.__all__)
    assert not hasattr(gmmlate, "fitt")
