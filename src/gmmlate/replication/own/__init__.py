"""A study of the user's own: a data file and a formula, named under ``studies`` in the config.

``data.py`` reads its rows and fits it, and ``fitting.py`` makes its result tables and CSV files. The rest makes its
section of the report: ``exhibits.py`` and ``further.py`` the tables and figures, ``facts.py`` the macros for the prose
in ``paper/studies/own/``, and ``sources.py`` the citations.

Whatever has no meaning for a fit is left out of the report, its file has no rows, and a note says why. So a study with
judge dummies gets UJIVE and none of its ``targets``, which average the Wald estimates with chosen weights.
"""
