"""Bounds on a target that no average of Wald estimates reaches, and their confidence regions.

Start at ``regions.py``, which makes the table of ``Projection.bounds()``. ``restrictions.py`` states the linear
programme, ``knapsack.py`` and ``dual.py`` solve its common cases quickly, and ``multiplier.py`` makes the draws behind
the regions. ``agreement.py`` tests the assumption of weighting agreement.
"""
