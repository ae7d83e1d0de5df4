"""Look inside the objects that rdata parses.

rdata's own conversion builds factors cell by cell, merges columns of one name, and fails on a whole workspace for the
sake of one odd object. Working on the parsed tree avoids all three.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from rdata.parser import CharFlags, RObject, RObjectType

_DECLARED: dict[int, str] = {CharFlags.LATIN1: "cp1252", CharFlags.UTF8: "utf-8"}


@dataclass(frozen=True)
class Node:
    parsed: RObject
    encoding: str  # of strings that do not declare their own

    @property
    def kind(self) -> RObjectType:
        return self.parsed.info.type

    @property
    def values(self) -> Any:
        return self.parsed.value

    def child(self, parsed: RObject) -> "Node":
        return replace(self, parsed=parsed.referenced_object or parsed)

    def pairs(self) -> Iterator[tuple[str, "Node"]]:
        """The entries of a pairlist, which is how R stores a workspace and attributes."""
        node = self
        while node.kind is RObjectType.LIST and node.parsed.tag is not None:
            yield self._decode(self.child(node.parsed.tag).values) or "", self.child(node.values[0])
            node = self.child(node.values[1])

    def elements(self) -> list[tuple[str, "Node"]]:
        """The entries of a list or the columns of a data frame, with empty names where they have none."""
        names = self.labels("names") or [""] * len(self.values)
        return [(name or "", self.child(value)) for name, value in zip(names, self.values, strict=True)]

    def attribute(self, name: str) -> "Node | None":
        return dict(self.child(self.parsed.attributes).pairs()).get(name) if self.parsed.attributes else None

    def labels(self, attribute: str) -> list[str | None]:
        node = self.attribute(attribute)
        return node.strings() if node is not None and node.kind is RObjectType.STR else []

    def strings(self) -> list[str | None]:
        return [self._decode(characters) for characters in self.values]

    def _decode(self, characters: RObject) -> str | None:
        content: bytes | None = characters.value
        if content is None:
            return None
        encoding = _DECLARED.get(characters.info.gp & (CharFlags.LATIN1 | CharFlags.UTF8), self.encoding)
        return content.decode(encoding, "backslashreplace")
