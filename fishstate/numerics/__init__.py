"""Numerical methods that several estimators and solvers share."""
