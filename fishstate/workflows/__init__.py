"""Whole jobs: case files, the assessment and batches of stocks."""
