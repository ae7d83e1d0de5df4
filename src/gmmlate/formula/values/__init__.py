"""What the values of a data frame's column mean: numbers, categories, dates, and what is computed from them.

- ``source.py`` and ``frames.py`` copy the columns that a fit uses out of the user's table.
- ``kinds.py`` decides whether a column is a quantity or a category.
- ``columns.py`` reads a column as groups, ``quantities.py`` as numbers, and ``indicators.py`` as 0 and 1.
- ``operations.py`` evaluates a formula's functions and operators, with ``comparisons.py``, ``dates.py`` and
  ``splines.py``.
- ``precision.py`` says how exactly a column is stored, and ``quantiles.py`` cuts one into groups.
"""
