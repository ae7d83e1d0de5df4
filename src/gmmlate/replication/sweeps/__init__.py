"""Sweeps, which estimate one study at every combination of some config values.

Each combination is a *point*, and a job of its own. ``grid`` lists a sweep's points, ``estimates`` estimates one, and
``table`` gathers all in results/<name>/sweeps/<sweep>.csv.
"""
