"""Advice from a fit by age, in the terms of ICES: reference points, a short forecast and the catch options."""
