"""A base case and its variations: fitted side by side, compared, and pooled."""
