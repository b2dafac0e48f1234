"""Stochastic optimisation in policy space."""
