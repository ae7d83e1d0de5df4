"""Effects that are no average of the Wald estimates: on all compliers, at each margin, and on everyone.

``late.py``, ``margins.py`` and ``mte.py`` estimate those three. ``doses.py`` says what an estimate averages when the
treatment has several steps. The other files hold the models on which these rest.
"""
