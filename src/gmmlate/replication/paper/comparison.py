"""The paper's published numbers as a study's tables show them: below ours, and with a mark where the two differ.

The paper is Chow and Kasahara (2026). config/published.csv lists each number that it prints under an *id*, such as
"star.se.egmm" for the standard error of iterated efficient GMM in the study of Tennessee STAR. Within one study's
tables an id goes without the study's name, as "se.egmm".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from gmmlate.replication import scoreboard
from gmmlate.replication.frames import Settings, Tables, records
from gmmlate.replication.paper.wording import in_italics

DAGGER = r"$^\dagger$"


class Cell(NamedTuple):
    """One of our numbers in LaTeX, with the id under which the paper's would be listed. The paper need not have it."""

    number_id: str
    text: str


@dataclass(frozen=True)
class Comparison:
    """One study's published numbers, and which of them differ from ours.

    It holds no numbers unless the run is the paper's specification on the real data.

    Attributes:
        standing: Whether the run used the real data, and in which config keys it leaves the paper's specification.
        printed: Each published number in LaTeX, by its id without the study's name.
        differing: The ids of those that differ from ours.
    """

    standing: scoreboard.Standing
    printed: dict[str, str]
    differing: set[str]

    @classmethod
    def from_results(cls, study: str, path: str, results: Tables, settings: Settings, source: Settings) -> Self:
        """Return the comparison of a study's results with the paper.

        Args:
            study: The study's name, "star" or "patent".
            path: The file of published numbers.
            results: The study's result tables.
            settings: Its section of the config.
            source: Whether an extract or a simulation took the place of its data file (``is_stand_in``), and whether
                that file has the recorded hash (``is_pinned``).
        """
        standing = scoreboard.standing(study, settings, source)
        published_numbers = scoreboard.printed_numbers(path)
        # The board has a row for each published number, with its id, its published text, and a status that says whether
        # ours agrees with it. Those of other studies are not checked.
        board = scoreboard.scoreboard(published_numbers, {study: results}, {study: standing})

        printed = {}
        differing = set()
        for row in records(board):
            if row["status"] == scoreboard.NOT_CHECKED:
                continue
            number_id = row["id"].removeprefix(f"{study}.")
            printed[number_id] = as_printed(row["id"], row["published"])
            if row["status"] == scoreboard.DIFFERS:
                differing.add(number_id)
        return cls(standing, printed, differing)

    def mark_if_different(self, number_id: str, text: str) -> str:
        """Return the text of our number, in bold and with a dagger if it differs from the published one."""
        if number_id in self.differing:
            return rf"\textbf{{{text}}}{DAGGER}"
        return text

    def rows_with_published(self, title: str, cells: Sequence[Cell]) -> list[list[str]]:
        """Return a table's row of our cells, and below it a row of the published ones if the paper prints any."""
        our_row = [title]
        for cell in cells:
            our_row.append(self.mark_if_different(cell.number_id, cell.text))

        if not any(cell.number_id in self.printed for cell in cells):
            return [our_row]

        published_row = [r"\quad\emph{published}"]
        for cell in cells:
            if cell.number_id in self.printed:
                published_row.append(in_italics(self.printed[cell.number_id]))
            else:
                published_row.append("")
        return [our_row, published_row]

    def agreement_sentence(self, *prefixes: str) -> str:
        """Return a caption's sentence on whether we match the published numbers whose ids have one of these prefixes.

        It is empty where the run is not compared with the paper.
        """
        if not self.printed:
            return ""
        if any(number_id.startswith(prefixes) for number_id in self.differing):
            return "A dagger marks a value that differs from the published one."
        return "All of its published values match ours."


def as_printed(full_id: str, text: str) -> str:
    """Return a published number in LaTeX, with the digits that the paper gives it.

    ``full_id`` begins with the study's name, and ``text`` is the number as config/published.csv has it. Where the
    paper prints only "<0.001", that file has the limit.
    """
    study = full_id.partition(".")[0]
    if full_id in scoreboard.PUBLISHED[study].upper_limits:
        return f"$<${text}"
    if text.isdigit():
        return f"{int(text):,}"
    return text.replace("-", "$-$")
