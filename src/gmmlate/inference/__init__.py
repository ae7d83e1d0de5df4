"""From influence functions to standard errors, intervals and tests.

``analysis.py`` is the way in: it gives any estimate its interval. The other files hold the corrections for leverage and
skew, the inference on each instrument, and the joint tests.
"""
