"""The quota, its options and their trade-offs."""
