"""Scalar expressions, their derivatives, and loops over them compiled to machine code."""
