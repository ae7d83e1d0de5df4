"""A table of results as journals print it: its rows, its notes and its formats."""
