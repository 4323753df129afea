"""Poisson items."""
