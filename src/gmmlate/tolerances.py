"""Numerical tolerances: where rounding error ends and a quantity begins. None is meant to move a statistic."""

# Taking out the controls
# -----------------------
# The outcome, the treatment or an instrument is absorbed when it keeps less than this share of its spread.
ABSORBED = 1e-7
# A control may keep far less, as the fourth power of a calendar year does, and still be fitted accurately.
COLLINEAR_CONTROL = 1e-11
# A control that keeps more than this share of its spread is made orthogonal to the others from their products alone.
CLEARLY_APART = 1e-2
# Anything is absorbed that keeps less than this many times the rounding error in it and in the controls that fit it.
ROUNDINGS = 2.0
# The relative accuracy of a projection that enters only a small correction to a standard error.
ROUGH = 1e-4
# A residual is orthogonal to the effects when its loadings on their unit dummies are this small beside it.
ORTHOGONAL = 1e-10
# A residual this small beside its column is rounding error, which has no direction to check.
ROUNDING_RESIDUAL = 1e-14
# The iteration for several fixed effects stops at this residual, relative to the column's norm. Going on towards
# rounding error would amplify it.
ABSORPTION_TOLERANCE = 1e-11
# A level that keeps less than this share of its dummy's variation is implied by the others.
IMPLIED_LEVEL = 1e-10
# An instrument is collinear when those before it explain all but this share of it.
COLLINEAR_INSTRUMENT = 1e-10
# An instrument that explains all but this share of the treatment is the treatment.
COPY_OF_TREATMENT = 1e-10
# Sums of squares this small beside a column's own are rounding error.
NOTHING_LEFT = 1e-20

# Leverages and variances
# -----------------------
# A direction that keeps less than this share of its variance is fitted perfectly, and tells nothing about it.
PERFECT_FIT = 1e-9
# The iteration that leaves out large clusters stops at this residual, relative to the column.
LEFT_OUT = 1e-8
# A row whose residual from a random column is below this has leverage one.
LEVERAGE_ONE = 1e-7
# A row scaled up by more than this would drown the pairs in its own square, so its pairs are formed one by one.
HEAVY_ROW = 30.0
# Two-way clustering subtracts, and what is left below this share of the larger term is rounding error.
CANCELLED = 1e-12
# A clustered variance below this share of the unclustered one has vanished.
VANISHED = 1e-13
# Two estimates are one if their difference has under this share of either's standard error.
IDENTICAL = 1e-8

# The GMM family
# --------------
# A first stage is zero when the instrument's correlation with the treatment is below this, which is rounding error.
ZERO_CORRELATION = 1e-11
# Where Ω vanishes at some β, it is evaluated this far from that β, in units of ``Moments.scale``, to give its limit.
CLOSEST = 1e-9
# Ω is singular if, scaled to a unit diagonal, it has an eigenvalue below this.
SINGULAR = 1e-12
# The treatment explains the outcome exactly if it leaves under this share of the sum of squares. A residualised column
# can carry a relative error of 1e-9, and this is its square.
EXACT_FIT = 1e-18
# An estimating equation whose slope is below this share of γ′Wγ does not pin its root down.
FLAT = 1e-9
# EGMM's iteration has diverged once it is this far from 2SLS, in units of ``Moments.scale``.
DIVERGED = 1e20
# A weighting matches a target when they differ by less than this, which allows for numerical derivatives.
NEGLIGIBLE_MISMATCH = 1e-5

# Types, projection and bounds
# ----------------------------
# A probability that falls by less than this has fallen by rounding error alone.
DEPENDENCE_TOLERANCE = 1e-9
# Two patterns of the instruments whose take-up differs by less than this have the same take-up.
TIED_PROPENSITY = 1e-10
# How far the projection's weights and multipliers may fall below zero and still count as optimal.
PROJECTION_TOLERANCE = 1e-9
# Two sets of weights on the cells that differ by less than this are the same.
SAME_DENSITY = 1e-9
# The regressors of the weighting check are collinear when one keeps less than this share of its variation.
COLLINEAR_WEIGHTS = 1e-10
# A weight on a type that is below this is rounding error.
ZERO_WEIGHT = 1e-13
# Constraints, estimates or columns are linearly independent if their correlation matrix has no eigenvalue below this.
INDEPENDENT = 1e-10
# A smaller weight is left out of the linear programme, whose solver could not tell it from zero.
SMALLEST_WEIGHT = 1e-12
# How far the linear programme's solution may miss a Wald estimate, relative to the largest.
VIOLATION = 1e-6
# The same allowance for the steps of the dual simplex method.
DUAL_TOLERANCE = 1e-9
