"""The `Fit` that every estimator returns, and its file."""
