"""The patent study: the effect of approval on later innovation, with nested thresholds of the examiners' leniency.

``records`` reads the data, and ``cleaning`` picks the sample. ``estimates``, ``policy``, ``appendix`` and ``tails``
give the results on it, and ``published`` matches those to the paper's. ``calibration`` builds a population like the
paper's sample, from which ``simulation`` draws the stand-in for the data and tests the confidence regions.
"""
