"""The estimators, each in a file with its equation, its estimate and its influence function.

``base.py`` says what an estimator is, and ``table.py`` lists them. The GMM family shares ``moments.py``, ``gmm.py``
and ``search.py``.
"""
