"""The residualised instruments, as an operator that hides how they are stored."""
