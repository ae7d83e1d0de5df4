"""Look inside the tree of R objects that ``rdata.parser`` gives.

rdata's own conversion to pandas builds factors cell by cell, merges columns of one name, and fails on a whole workspace
for the sake of one odd object. Working on the parsed tree avoids all three.

An R object has a *type*, values, and named *attributes*. A data frame is a list (type ``VEC``) of vectors, with the
attributes "names" and "class". A *pairlist* (type ``LIST``) is a linked list of named entries, and is how R stores both
a workspace and an object's attributes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from rdata.parser import CharFlags, RObject, RObjectType

# A string may declare its encoding by a flag. What R calls Latin-1 is in practice Windows-1252.
_ENCODING_BY_FLAG: dict[int, str] = {CharFlags.LATIN1: "cp1252", CharFlags.UTF8: "utf-8"}


@dataclass(frozen=True)
class RNode:
    """An object in an R file.

    Attributes:
        parsed: The object as rdata parsed it.
        default_encoding: The encoding of the strings that do not declare their own.
    """

    parsed: RObject
    default_encoding: str

    @property
    def r_type(self) -> RObjectType:
        """Return the type in which R stores the object."""
        return self.parsed.info.type

    @property
    def values(self) -> Any:
        """Return the object's content: an array for a vector of numbers, and parsed objects for a list or strings."""
        return self.parsed.value

    @property
    def classes(self) -> list[str | None]:
        """Return the object's classes, such as "factor" or "data.frame". A plain vector or list has none."""
        return self.text_attribute("class")

    def pairlist_entries(self) -> Iterator[tuple[str, "RNode"]]:
        """Yield the name and the value of each entry of a pairlist."""
        link = self
        # Each link has a symbol with the entry's name as its tag, and holds the entry's value and the next link.
        while link.r_type is RObjectType.LIST and link.parsed.tag is not None:
            symbol = self._wrap(link.parsed.tag)
            name = self._decode(symbol.values) or ""
            value, next_link = link.values
            yield name, self._wrap(value)
            link = self._wrap(next_link)

    def list_elements(self) -> list[tuple[str, "RNode"]]:
        """Return the name and the value of each element of a list, or column of a data frame. A name may be empty."""
        names = self.text_attribute("names") or [""] * len(self.values)
        return [(name or "", self._wrap(value)) for name, value in zip(names, self.values, strict=True)]

    def attribute(self, name: str) -> "RNode | None":
        """Return the attribute of this name, or None if the object has none."""
        if self.parsed.attributes is None:
            return None
        attributes = dict(self._wrap(self.parsed.attributes).pairlist_entries())
        return attributes.get(name)

    def text_attribute(self, name: str) -> list[str | None]:
        """Return the strings of an attribute, or an empty list if it is absent or is not text."""
        attribute = self.attribute(name)
        if attribute is None or attribute.r_type is not RObjectType.STR:
            return []
        return attribute.strings()

    def strings(self) -> list[str | None]:
        """Return the strings of a character vector, with None for NA."""
        return [self._decode(string) for string in self.values]

    def _wrap(self, parsed: RObject) -> "RNode":
        """Return the node of another object in the same file. A reference gives the object that it refers to."""
        return replace(self, parsed=parsed.referenced_object or parsed)

    def _decode(self, string: RObject) -> str | None:
        """Return the text of one string, or None for NA. A byte that does not fit the encoding becomes an escape."""
        content: bytes | None = string.value
        if content is None:
            return None
        # ``gp`` is the field of general-purpose flags in an R object's header.
        encoding_flag = string.info.gp & (CharFlags.LATIN1 | CharFlags.UTF8)
        encoding = _ENCODING_BY_FLAG.get(encoding_flag, self.default_encoding)
        return content.decode(encoding, errors="backslashreplace")
