"""Measurements of speed and of statistical performance. Run each as `python -m benchmarks.NAME`."""
