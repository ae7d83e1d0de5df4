"""Which of a fit's estimates leads, which stand beside it, and which warnings each one carries."""
