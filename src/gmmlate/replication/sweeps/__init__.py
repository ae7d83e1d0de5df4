"""Sweeps: one study's estimates over a grid of config values."""
