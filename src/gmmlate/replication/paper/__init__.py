"""From the studies' results to the report's LaTeX, figures and PDF."""
