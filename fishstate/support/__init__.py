"""What knows nothing of fish: errors, limits, checks of settings, whole files, wording and progress."""
