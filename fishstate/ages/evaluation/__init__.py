"""Evaluation of rules for a stock at age, with the real assessment, forecast and rule in the loop."""
