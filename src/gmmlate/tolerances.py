"""The numerical tolerances that several files share. They say where rounding error ends, and move no statistic."""

# The outcome, the treatment or an instrument is absorbed when it keeps less than this share of its spread.
ABSORBED = 1e-7

# Anything is absorbed that keeps less than this many times the rounding error in it and in the controls that fit it.
ROUNDINGS = 2.0

# This is the relative accuracy of a projection that enters only a small correction to a standard error.
ROUGH = 1e-4

# The iteration for several fixed effects stops at this residual, relative to the column's norm. Going on towards
# rounding error would amplify it.
ABSORPTION_TOLERANCE = 1e-11

# A level that keeps less than this share of its dummy's variation is implied by the others.
IMPLIED_LEVEL = 1e-10

# A direction that keeps less than this share of its variance is fitted perfectly, and tells nothing about it.
PERFECT_FIT = 1e-9

# A clustered variance below this share of the unclustered one has vanished.
VANISHED = 1e-13

# Ω is singular if, scaled to a unit diagonal, it has an eigenvalue below this.
SINGULAR = 1e-12

# The treatment explains the outcome exactly if it leaves under this share of the sum of squares. A residualised column
# can carry a relative error of 1e-9, and this is its square.
EXACT_FIT = 1e-18

# A probability that falls by less than this has fallen by rounding error alone.
DEPENDENCE_TOLERANCE = 1e-9

# The projection's weights and multipliers may fall this far below zero and still count as optimal.
PROJECTION_TOLERANCE = 1e-9

# Constraints, estimates or columns are linearly independent if their correlation matrix has no eigenvalue below this.
INDEPENDENT = 1e-10
