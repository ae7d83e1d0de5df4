"""Read the manual's pages and their blocks of code."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"```(\S+)\n(.*?)```", re.DOTALL)
PAGES = sorted(str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks_of(page, language):
    return [code for kind, code in BLOCK.findall(text_of(page)) if kind == language]


def words_in_code(text):
    """Return the words that stand between backticks in the prose."""
    prose = BLOCK.sub("", text)
    spans = re.findall(r"`([^`\n]+)`", prose)
    return set(re.findall(r"[-\w]+", " ".join(spans)))
