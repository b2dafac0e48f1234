"""Filters and the smoother, which the estimators, the checks and the simulated manager share."""
