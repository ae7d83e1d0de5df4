"""The published numbers as a study's tables show them: beside ours, and with a mark where the two differ."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from gmmlate.replication import scoreboard
from gmmlate.replication.frames import Settings, Tables, records

DAGGER = r"$^\dagger$"


@dataclass(frozen=True)
class Comparison:
    """One study's published numbers as text, by id without the study's name, and the ids of those that differ.

    There are none unless the run is the paper's specification on the real data.
    """

    standing: scoreboard.Standing
    printed: dict[str, str]
    differing: set[str]

    @classmethod
    def of(cls, study: str, path: str, results: Tables, settings: Settings, source: Settings) -> Self:
        standing = scoreboard.standing(study, settings, source)
        board = scoreboard.scoreboard(scoreboard.printed_numbers(path), {study: results}, {study: standing})
        checked = board[board["status"] != scoreboard.NOT_CHECKED]
        printed = {
            row["id"].removeprefix(f"{study}."): as_printed(row["id"], row["published"]) for row in records(checked)
        }
        differing = checked["id"][checked["status"] == scoreboard.DIFFERS].str.removeprefix(f"{study}.")
        return cls(standing, printed, set(differing))

    def marked(self, name: str, ours: str) -> str:
        """Return our cell, in bold and with a dagger if it differs from the published one."""
        return rf"\textbf{{{ours}}}{DAGGER}" if name in self.differing else ours

    def with_published(self, title: str, cells: Iterable[tuple[str, str]]) -> list[list[str]]:
        """Return a row of our cells, each given with its id, above a row of the published ones if there are any."""
        names, ours = zip(*cells, strict=True)
        rows = [[title, *map(self.marked, names, ours)]]
        if any(name in self.printed for name in names):
            theirs = [rf"\emph{{{self.printed[name]}}}" if name in self.printed else "" for name in names]
            rows.append([r"\quad\emph{published}", *theirs])
        return rows

    def agreement(self, *prefixes: str) -> str:
        """Return a caption's sentence on the published numbers whose ids start in one of these ways."""
        if not self.printed:
            return ""
        if any(name.startswith(prefixes) for name in self.differing):
            return "A dagger marks a value that differs from the published one."
        return "All of its published values match ours."


def as_printed(name: str, text: str) -> str:
    """Return a published number in LaTeX, with the digits that the paper gives it."""
    if name in scoreboard.PUBLISHED[name.partition(".")[0]].upper_limits:
        return f"$<${text}"
    return f"{int(text):,}" if text.isdigit() else text.replace("-", "$-$")
