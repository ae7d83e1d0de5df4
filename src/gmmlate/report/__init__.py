"""Everything that shows a fit to a reader: summaries, tables, plots, CSV and JSON.

The modules here choose what to show, round it and lay it out. They read a ``FittedModel``, which is the inside of a
user's fit, or a plain table of results. ``summary.py`` starts the printed summary, ``journal/`` the tables of
estimates, and ``fit_plots.py`` the figures. ``numbers.py`` does the rounding that they share.
"""
