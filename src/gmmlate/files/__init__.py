"""Read a user's data file into a data frame."""

from gmmlate.files.reading import read

__all__ = ["read"]
