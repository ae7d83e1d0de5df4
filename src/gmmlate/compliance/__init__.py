"""Compliance types: who they are, and the weight that an estimate or a policy gives each.

``ladder.py`` defines the types and the Wald estimands' weights on them, and ``ladder_fit.py`` estimates them, with the
regression in ``first_stage.py`` and the test in ``equal_gains.py``. ``policies.py`` gives a target's weights on the
types. ``geometry.py`` sets those against the Wald estimands', and ``simplex.py`` finds the nearest convex average.
``tables.py`` holds what ``Fit.types`` returns.
"""
