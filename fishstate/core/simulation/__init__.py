"""Data simulated from a model."""
