"""Statistical thresholds: where a warning fires, or one method takes over from another.

docs/coverage.md gives the coverage and the rate of warnings that they lead to.
"""

# Instrument strength
# -------------------
# Stock and Yogo's (2005) critical value for one instrument: below it, a 95% interval may cover under 90%.
WEAK_F = 16.38
# Above this F, the usual interval holds whatever the true strength (Lee, McCrary, Moreira and Porter, 2022).
SURELY_STRONG_F = 104.7
# Mikusheva and Sun's (2022) cutoff for many instruments: below it, a jackknife interval may cover under 90%.
WEAK_FOR_JACKKNIFE = 4.14
# More groups than this are like judges: their order is too noisy to take from the same data.
MOST_ARMS = 6
# The bias, in standard errors, from which a 95% interval loses about two points of coverage.
MANY_INSTRUMENT_BIAS = 0.4

# Few clusters
# ------------
# A 95% interval that is too short by this factor covers 91%.
UNDERSTATED = 1.15
# With fewer effective clusters than this for each instrument, Ω is too noisy to weight by.
FEW_PER_INSTRUMENT = 10.0
# A cluster that is a whole arm earns a warning when it holds over this share of a Wald estimate's variance.
LONE_SHARE = 0.1
# A cluster is as good as lone when its residual keeps less than this share of its variance.
LONE_CLUSTER = 0.01
# Above this many degrees of freedom, the terms between clusters are left out of them. They are the costly part, and
# move a 95% critical value by under half a percent.
MANY_DEGREES = 300.0
# In a large sample, clusters that together cannot move the degrees of freedom by this share are left out of them.
FAINT_CLUSTERS = 1e-3
# Effects with fewer levels than this share of the rows overlap too little to matter.
NEGLIGIBLE_LEVELS = 0.02
# Where a cluster's rows have less leverage than this from the controls, the terms between them move its score by under
# half of this share.
LIGHT_CLUSTER = 1e-3
# Instruments without a variance have taken an estimate over once they hold this share of it.
CAPTURED = 0.99

# The J test
# ----------
# With fewer effective clusters than this for each instrument, χ² is too poor a guide, and J is bootstrapped.
PLENTY_OF_CLUSTERS = 30.0
# The bootstrap's draws where they are cheap. With one added, the usual test sizes are whole counts.
MOST_DRAWS = 999
# Its draws where they are costly.
FEWEST_DRAWS = 199
# With hundreds of instruments, this many give the mean and the spread of J, which is then nearly normal.
DRAWS_FOR_MOMENTS = 20
# Up to this many clusters in a cell, the bootstrap gives them all one sign. With more, separate signs keep the test's
# size and have more power.
LARGEST_MATCHED_SET = 3

# Skewed and heavy-tailed outcomes
# --------------------------------
# The scores are skewed when their third moment is this many standard errors from zero: a test at 5%.
SKEWED = 2.0
# The bias from which a 95% interval loses about a point of coverage.
HARMFUL_BIAS = 0.25


# UJIVE and leniency
# ------------------
# With fewer instruments than this, too little of UJIVE's variance is counted twice to be worth taking out.
MANY_FOR_UJIVE = 10
# The same holds above this first-stage F.
STRONG_FOR_UJIVE = 50.0
# Taking out what UJIVE's scores count twice leaves at least this share of the variance. What is counted twice cannot
# exceed half in expectation, so an estimate of it beyond that is noise.
LEAST_VARIANCE_KEPT = 0.5
# Clusters are the judges themselves when this share of the first stage can be seen in one cluster only.
SEEN_IN_ONE_CLUSTER = 0.5
# Where leaving out each cluster costs too much, UJIVE leaves out this many folds of clusters in turn.
LEAVE_OUT_FOLDS = 8
# ``leniency()`` cuts the cases into this many folds.
LENIENCY_FOLDS = 7
# Each fold's measure comes from this many others, chosen so that no two folds learn from each other.
LEARNED_FROM = 3
# It deals the folds again until another seed would move each Wald estimate by about this share of its standard error,
# or until it has dealt this many times.
SEED_NOISE, MOST_DEALS = 0.2, 50
# A cell that holds over this share of its judges' cases is split between folds, so that the others can show their
# leniency.
LARGEST_CELL_SHARE = 0.25
# It is split only if each part keeps this many rows to compare.
ROWS_IN_PART = 4
# Clusters that hold this share of a judge's cases are in effect the judges, and cannot be left out whole.
HOLDS_JUDGE = 0.5
# A warning is due when over this share of the cases have a judge whom the other folds do not show.
MOST_UNKNOWN = 0.05

# Targets
# -------
# A target counts as reached when the projection misplaces at most this share of its weight. The estimand is then off
# by at most that share of the range of the effects.
REACHED = 0.005
# A weight or multiplier within this many standard errors of zero could be on the other side in the population.
STABLE_MARGIN = 2.0
# The numerical delta method's step is n to minus this power. The coverage experiment in docs/differences.md chose it.
DEFAULT_STEP = 0.45
# A ratio estimated from fewer rows than this is too noisy to average.
SMALL_CELL = 30

# Dropping incomplete rows is routine. Beyond this share of them, it earns a warning.
MOSTLY_DROPPED = 0.5
# The share of rows alone in their cell that earns a warning; and the share if a fixed effect looks like a quantity.
MOSTLY_ALONE, ALONE_BY_A_QUANTITY = 0.5, 0.1

# Two estimators whose difference has under this share of either's standard error correlate above 0.995. Their
# difference is then of second order, and not normal around zero.
NEARLY_EQUIVALENT = 0.1

# The share of its worst case that the bias of 2SLS may reach in Montiel Olea and Pflueger's (2013) test. It is their τ.
WORST_CASE_BIAS = 0.1

# Steps at which take-up falls are pooled, unless a one-sided test at this level finds that one truly falls.
FALLING_STEP_LEVEL = 0.99

# An estimate with more skewness than this gets an interval that is longer on one side. By the Edgeworth expansion, a
# symmetric 95% interval loses about a quarter of the squared skewness in coverage: here, a quarter of a point.
SKEWED_ESTIMATE = 0.1

# The efficient estimators' variance allows for each cluster's leverage in Ω where that raises it by this factor.
NOISY_WEIGHTS = 1.1

# With the concentration L·F, a ratio's t statistic is about the reduced form's over √(1 + t² / L·F). Above this, that
# raises the critical value by under 4%.
WEAK_TOGETHER = 50.0

# Controls
# --------
# A learner predicts each of this many folds from the others. It deals them again until another seed would move a
# column's residual by this share of its spread, or until it has dealt this many times.
LEARNER_FOLDS, LEARNER_NOISE, MOST_LEARNER_DEALS = 5, 0.1, 10
# ``late()`` leaves out the rows whose chance of having all instruments on, or all off, is under this share of the mean
# chance. It warns when those left out are over this share of the sample.
LEAST_OVERLAP, MOST_LEFT_OUT = 0.04, 0.05
# An arm of a cell with fewer effective clusters than this cannot show its own mean and variance apart.
SMALL_ARM = 10.0
# Cells with this many effective clusters can show a first stage of their own. A test at this level decides if they do.
LARGE_CELL, GAINS_SIZE = 15.0, 0.01
