"""Decisions on top of a policy: advice, its trade-offs, the value of information, and sensitivity."""
