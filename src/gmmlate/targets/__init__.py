"""Representativeness Targeting: averages of Wald estimates with weights that the researcher chooses."""
