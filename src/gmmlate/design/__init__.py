"""From a formula and a data frame to residualised outcome, treatment and instruments."""
