"""Tests and diagnostics of a fit. Each has a file, with its statistic, its source and its warning.

``every_fit.py`` lists those that run on every fit, and says how to add one. The others run when a user asks for them.
"""
