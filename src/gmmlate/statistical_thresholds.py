"""The statistical thresholds that several files share: where a warning fires, or one method takes over from another.

A threshold that only one file uses stands in that file.
"""

# This is Stock and Yogo's (2005) critical value for one instrument. Below it, a 95% interval may cover under 90%.
WEAK_F = 16.38

# With L instruments and the first-stage statistic F, the concentration is L·F. An IV estimate's t statistic is about
# the reduced form's, t, over √(1 + t² / L·F). Above this concentration, that raises the critical value by under 4%.
WEAK_TOGETHER = 50.0

# A category with more groups than this is like judges: their order is too noisy to take from the same data.
MOST_ARMS = 6

# A lone cluster is one that leaves no residual, such as the only treated one. It earns a warning when it holds over
# this share of a Wald estimate's variance.
LONE_SHARE = 0.1

# The small-sample degrees of freedom have a term for each pair of clusters. Above this many degrees, those are left
# out. They are the costly part, and move a 95% critical value by under half a percent.
MANY_DEGREES = 300.0

# A GMM estimate is captured once this share of its weight is on Wald estimates whose estimated variance is zero.
CAPTURED = 0.99

# With fewer effective clusters than this for each instrument, χ² is too poor a guide, and J is bootstrapped.
PLENTY_OF_CLUSTERS = 30.0

# An estimate with more skewness than this gets an interval that is longer on one side. By the Edgeworth expansion, a
# symmetric 95% interval loses about a quarter of the squared skewness in coverage, which here is a quarter of a point.
SKEWED_ESTIMATE = 0.1

# The squared influence function of jackknife IV (UJIVE) counts the part of its variance that comes from many
# instruments twice. With fewer instruments than this, that part is too small to be worth taking out.
MANY_FOR_UJIVE = 10

# Above this first-stage F, that part is too small as well.
STRONG_FOR_UJIVE = 50.0

# The term ``leniency(judge)`` learns each judge's treatment rate from other cases. It cuts the cases into this many
# folds.
LENIENCY_FOLDS = 7

# Each fold learns its judges' leniency from this many others, chosen so that no two folds learn from each other.
LEARNED_FROM = 3

# Take-up should rise with each step of the instruments. Steps at which it falls in the sample are pooled, unless a
# one-sided test at this level finds that one truly falls.
FALLING_STEP_LEVEL = 0.99

# ``late()`` and ``mte()`` warn when over this share of the rows lack overlap, or have a propensity outside 0 to 1.
MOST_LEFT_OUT = 0.05
