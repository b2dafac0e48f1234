"""The same problems in other software, as baselines."""
