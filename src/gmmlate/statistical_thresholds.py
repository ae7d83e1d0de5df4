"""The statistical thresholds that several files share: where a warning fires, or one method takes over from another.

A threshold that only one file uses stands in that file.
"""

# A first-stage F below this is weak. It is Stock and Yogo's (2005) critical value for one instrument, below which a 95%
# interval may cover under 90%.
WEAK_F = 16.38

# With L instruments and the first-stage statistic F, the concentration is L·F. Below this, they are weak together. An
# IV estimate's t statistic is about the reduced form's, t, over √(1 + t² / L·F). At this concentration, that raises the
# critical value by about 4%.
LOW_CONCENTRATION = 50.0

# An instrument with up to this many categories is like the arms of a trial. One with more is like judges, whose order
# by treatment rate is too noisy to take from the same data.
MOST_ARMS = 6

# A lone cluster is one that leaves no residual, such as the only treated one. It earns a warning when it holds over
# this share of a Wald estimate's variance.
LONE_SHARE = 0.1

# Bell and McCaffrey's degrees of freedom have a term for each pair of clusters. Above this many degrees, those are left
# out. They are the costly part, and move a 95% critical value by under half a percent.
MANY_DEGREES = 300.0

# A GMM estimate is captured once this share of its weight is on Wald estimates whose estimated variance is zero.
CAPTURED = 0.99

# With fewer effective clusters (degrees of freedom) than this for each instrument, χ² is too poor a guide, and the J
# test is bootstrapped. Other small-sample corrections take the same number as plenty.
PLENTY_OF_CLUSTERS = 30.0

# An estimate with more skewness than this gets an interval that is longer on one side. By the Edgeworth expansion, a
# symmetric 95% interval loses about a quarter of the squared skewness in coverage, which here is a quarter of a point.
SKEWED_ESTIMATE = 0.1

# The squared influence function of jackknife IV (UJIVE) counts the part of its variance that comes from many
# instruments twice. With fewer instruments than this, that part is too small to be worth taking out. From this many on,
# UJIVE also has a test of its own.
MANY_FOR_UJIVE = 10

# Above this first-stage F, that part is too small as well.
STRONG_FOR_UJIVE = 50.0

# The term ``leniency(judge)`` learns each judge's treatment rate from other cases. It cuts the cases into this many
# folds.
LENIENCY_FOLDS = 7

# Each fold learns its judges' leniency from this many others, chosen so that no two folds learn from each other.
LEARNED_FROM = 3

# Take-up of the treatment should rise with each step of the instruments. One-sided tests at this confidence level, over
# all steps together, say whether one truly falls. If none does, steps that fall in the sample are pooled.
FALLING_STEP_LEVEL = 0.99

# ``late()`` warns when over this share of the sample lacks overlap, and ``mte()`` when over this share has a propensity
# score outside 0 to 1.
MOST_LEFT_OUT = 0.05
