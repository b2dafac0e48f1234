"""The data on a stock."""
