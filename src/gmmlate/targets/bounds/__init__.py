"""Bounds on a target that no average of Wald estimates reaches, and their confidence regions."""
