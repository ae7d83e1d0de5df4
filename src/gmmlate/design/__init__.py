"""From a formula and a data frame to the residualised treatment, instruments and outcome, and the clusters."""
