"""Wald estimates, the GMM family and their inference, from one pass over a design."""
