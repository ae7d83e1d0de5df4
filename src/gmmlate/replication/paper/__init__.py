"""From the studies' results to the report's LaTeX, figures and PDF.

No result file of the replication rests on this package, so an edit here reruns only the exhibits and the report. An
import contract in pyproject.toml keeps that true.
"""
