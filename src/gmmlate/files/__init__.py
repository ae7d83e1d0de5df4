"""Read a user's data file into a data frame whose columns mean what they say.

``reading.py`` is the way in. It unpacks the file (``packing.py``), identifies its format (``formats.py``), and calls
the ``load`` function of that format's reader:

- ``delimited.py`` reads text files, and ``workbooks.py`` reads spreadsheets. Their cells have no types. Both find the
  column names with ``header.py``, and leave it to ``grid.py`` to decide which columns are numbers.
- ``stata_spss_sas.py``, ``r_files.py`` and ``parquet.py`` read files whose columns have types. They leave it to
  ``value_labels.py`` to decide what a labelled code means.
"""

from gmmlate.files.reading import read

__all__ = ["read"]
