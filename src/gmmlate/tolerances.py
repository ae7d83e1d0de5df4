"""The numerical tolerances that several files share. They say where rounding error ends, and move no statistic."""

# The fixed effects and controls absorb the outcome, the treatment or an instrument when its residual keeps less than
# this share of its spread.
ABSORBED = 1e-7

# They also absorb a column whose residual is under this many times the rounding error in it and in the controls that
# fit it.
ROUNDINGS = 2.0

# This is the relative accuracy of a least-squares fit that enters only a small correction to a standard error.
ROUGH = 1e-4

# The iteration for several fixed effects stops at this residual, relative to the column's norm. Going on towards
# rounding error would amplify it.
ABSORPTION_TOLERANCE = 1e-11

# A level of a fixed effect or of an instrument is implied by the others if they leave under this share of its dummy's
# variation.
IMPLIED_LEVEL = 1e-10

# A row, or a combination of rows, whose residual keeps less than this share of its variance is fitted perfectly, and
# tells nothing about that variance.
PERFECT_FIT = 1e-9

# A clustered variance below this share of the unclustered one has vanished.
VANISHED = 1e-13

# A covariance matrix, such as that of the moments, is singular if, scaled to a unit diagonal, it has an eigenvalue
# below this.
SINGULAR = 1e-12

# The treatment explains the outcome exactly if it leaves under this share of the sum of squares. A residualised column
# can carry a relative error of 1e-9, and this is its square.
EXACT_FIT = 1e-18

# In the check of positive dependence between instruments, an event's probability must not fall when one is turned on. A
# fall of less than this is rounding error.
DEPENDENCE_TOLERANCE = 1e-9

# A target is projected on the convex averages of the Wald estimates by least squares. The weights and the Lagrange
# multipliers may fall this far below zero and still count as optimal.
PROJECTION_TOLERANCE = 1e-9

# Constraints, estimates or columns are linearly independent if their correlation matrix has no eigenvalue below this.
INDEPENDENT = 1e-10
