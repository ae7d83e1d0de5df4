"""The Tennessee STAR study: the effect of small classes on test scores, with one instrument for each school.

``records`` reads the data, and ``cleaning`` picks the sample. ``estimates``, ``appendix`` and ``degenerate`` give the
results on it, and ``published`` matches those to the paper's. ``calibration`` builds a population like the sample, on
which ``simulation`` and ``audit`` test the inference.
"""
