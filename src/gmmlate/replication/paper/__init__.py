r"""From the studies' result tables to the report's LaTeX, figures and PDF.

"The report" is the PDF that the workflow builds from the prose in the repository's folder ``paper/``. "The paper" is
Chow and Kasahara (2026), which the report replicates. A study gives the report three things:

- tables, which ``latex.py`` writes as .tex files;
- figures, which ``drawing.py`` saves as PDF and PNG;
- *facts*, which ``latex.py`` writes as the macros that put each result into the prose. ``\StarEgmm{}`` is a number, and
  ``\IfStarRejects{a}{b}`` picks the wording that is true of the run.

``star/``, ``patent/`` and ``theory.py`` make those for the paper's studies, ``specification_curve.py`` for a sweep, and
``overview.py`` for the run as a whole. ``manuscript.py`` then puts the prose together, and ``typeset.py`` builds it.

No result file of the replication rests on this package, so an edit here reruns only the exhibits, the user's own
studies and the report. An import contract in pyproject.toml keeps that true.
"""
