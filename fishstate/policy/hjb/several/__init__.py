"""Dynamic programming on a grid of several states."""
