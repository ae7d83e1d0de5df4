"""Summaries, LaTeX tables and plots."""
