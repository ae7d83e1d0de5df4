"""docs/theory.md lists every result, and names only what exists."""

import re
from pathlib import Path

import gmmlate
from gmmlate.compliance.tables import Types
from gmmlate.targets.projection import Projection

HERE = Path(__file__).parent
PAGE = (HERE.parents[1] / "docs" / "theory.md").read_text(encoding="utf-8")


def test_every_test_on_the_page_exists():
    sources = "".join(path.read_text(encoding="utf-8") for path in HERE.parent.rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", PAGE))
    assert named
    assert named <= set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))


def test_every_function_on_the_page_exists():
    owners = {one.__name__: one for one in (gmmlate.Fit, gmmlate.Population, gmmlate.Restriction, Projection, Types)}
    named = re.findall(r"`([A-Z]\w+)\.(\w+)`", PAGE)
    assert named
    assert [name for owner, name in named if not hasattr(owners[owner], name)] == []


def test_every_numbered_result_is_on_the_page():
    in_supplement = {2: 3, 3: 2, 4: 1, 5: 10, 6: 1}
    supplement = {f"S.{section}.{index + 1}" for section, count in in_supplement.items() for index in range(count)}
    listed = set(re.findall(r"(?:Proposition|Lemma|Corollary|Theorem) (S\.\d\.\d+|\d+)", PAGE))
    assert listed == {str(number) for number in range(1, 22)} | supplement
    assert set(re.findall(r"Definition (\d)", PAGE)) == set("123456")
