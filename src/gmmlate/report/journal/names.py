"""What a table calls the things of one fit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gmmlate.fitted import FittedModel
from gmmlate.formula.subsets import Subgroup


@dataclass(frozen=True)
class Names:
    """The user's ``labels`` outrank those of this fit's own file."""

    fit: FittedModel
    labels: Mapping[str, str]

    def of(self, name: object) -> str:
        """Return the text for a column or a term, or for an instrument such as ``arm=2``."""
        text = str(name)
        frame = self.fit.analysis.design.sample.frame
        # The formula may have written a column in another letter case than its label's key.
        as_written = {name: self.labels[column] for name, column in frame.spellings.items() if column in self.labels}
        known = {**frame.titles, **as_written, **self.labels}
        level = re.fullmatch(r"(?s)(.+?)(>=|=)([^=()]*)", text)
        if text in known or text in frame.spellings or not level:
            return known.get(text, text)
        column, sign, value = level.groups()
        return f"{known.get(column, column)} {sign.replace('>=', '≥')} {value}"

    def subject(self, name: object, beside: Sequence[object] = ()) -> str:
        """Return what tells a variable's row from others with its title.

        Variables of different fits share a row if the user gives them one label. Those ``beside`` each other do not.
        """
        label = self.labels.get(str(name))
        if label is None:
            return str(name)
        is_alone = sum(self.of(other) == label for other in beside) <= 1
        return "" if is_alone else str(name)

    def of_subgroup(self, subgroup: Subgroup | None) -> str:
        """Return a subgroup's title, which names its split. None is the whole sample."""
        if subgroup is None:
            return self.labels.get("All", "All")
        for spelling in (str(subgroup), f"{subgroup.split}={subgroup.value}", subgroup.value):
            if spelling is not None and spelling in self.labels:
                return self.labels[spelling]
        return str(subgroup._replace(split=self.of(subgroup.split))) if subgroup.value else subgroup.split
