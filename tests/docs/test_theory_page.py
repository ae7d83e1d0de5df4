"""docs/theory.md lists every numbered result of the paper, and names only tests and functions that exist."""

import re
from pathlib import Path

import gmmlate
from gmmlate.compliance.tables import Types
from gmmlate.targets.projection import Projection

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "theory.md").read_text(encoding="utf-8")

RESULTS_IN_THE_PAPER = 21
RESULTS_BY_SECTION_OF_THE_SUPPLEMENT = {2: 3, 3: 2, 4: 1, 5: 10, 6: 1}


def test_every_test_on_the_page_exists():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    existing = set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))

    named = set(re.findall(r"`(test_\w+)`", PAGE))

    assert named
    assert named <= existing


def test_every_function_on_the_page_exists():
    classes = [gmmlate.Fit, gmmlate.Population, gmmlate.Restriction, Projection, Types]
    class_by_name = {cls.__name__: cls for cls in classes}

    named = re.findall(r"`([A-Z]\w+)\.(\w+)`", PAGE)
    missing = [member for class_name, member in named if not hasattr(class_by_name[class_name], member)]

    assert named
    assert missing == []


def test_every_numbered_result_is_on_the_page():
    expected = {str(number) for number in range(1, RESULTS_IN_THE_PAPER + 1)}
    for section, count in RESULTS_BY_SECTION_OF_THE_SUPPLEMENT.items():
        expected |= {f"S.{section}.{number}" for number in range(1, count + 1)}

    results = set(re.findall(r"(?:Proposition|Lemma|Corollary|Theorem) (S\.\d\.\d+|\d+)", PAGE))
    definitions = set(re.findall(r"Definition (\d)", PAGE))

    assert results == expected
    assert definitions == {"1", "2", "3", "4", "5", "6"}
