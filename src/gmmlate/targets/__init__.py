"""Representativeness Targeting (RT): averages of Wald estimates with weights that the researcher chooses.

Start at ``dispatch.py``, which turns whatever a user gives as a target into an estimate. Numbered definitions and
propositions are those of Chow and Kasahara (2026).
"""
