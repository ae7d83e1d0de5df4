"""The statistical thresholds that several files share: where a warning fires, or one method takes over from another.

A threshold that only one file uses stands in that file.
"""

# This is Stock and Yogo's (2005) critical value for one instrument. Below it, a 95% interval may cover under 90%.
WEAK_F = 16.38

# With the concentration L·F, a ratio's t statistic is about the reduced form's over √(1 + t² / L·F). Above this
# concentration, that raises the critical value by under 4%.
WEAK_TOGETHER = 50.0

# A category with more groups than this is like judges: their order is too noisy to take from the same data.
MOST_ARMS = 6

# A cluster that is a whole arm earns a warning when it holds over this share of a Wald estimate's variance.
LONE_SHARE = 0.1

# Above this many degrees of freedom, the terms between clusters are left out of them. Those terms are the costly part,
# and move a 95% critical value by under half a percent.
MANY_DEGREES = 300.0

# Instruments without a variance have taken an estimate over once they hold this share of it.
CAPTURED = 0.99

# With fewer effective clusters than this for each instrument, χ² is too poor a guide, and J is bootstrapped.
PLENTY_OF_CLUSTERS = 30.0

# An estimate with more skewness than this gets an interval that is longer on one side. By the Edgeworth expansion, a
# symmetric 95% interval loses about a quarter of the squared skewness in coverage, which here is a quarter of a point.
SKEWED_ESTIMATE = 0.1

# With fewer instruments than this, too little of UJIVE's variance is counted twice to be worth taking out.
MANY_FOR_UJIVE = 10

# Above this first-stage F, too little of UJIVE's variance is counted twice to be worth taking out.
STRONG_FOR_UJIVE = 50.0

# ``leniency()`` cuts the cases into this many folds.
LENIENCY_FOLDS = 7

# Each fold learns its judges' leniency from this many others, chosen so that no two folds learn from each other.
LEARNED_FROM = 3

# Steps at which take-up falls are pooled, unless a one-sided test at this level finds that one truly falls.
FALLING_STEP_LEVEL = 0.99

# ``late()`` and ``mte()`` warn when over this share of the rows lack overlap, or have a score outside 0 to 1.
MOST_LEFT_OUT = 0.05
