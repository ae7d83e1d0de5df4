"""Which of a fit's estimates leads (the *headline*), which stand beside it, and which warnings each one carries."""
