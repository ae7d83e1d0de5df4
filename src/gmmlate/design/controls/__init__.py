"""Taking the controls and fixed effects out of a column, and the leverages of that regression."""
