"""Can a fit be trusted? `diagnose` runs every check that applies, and `compare` ranks models."""

from fishstate.diagnostics.check import Check
from fishstate.diagnostics.comparison import compare
from fishstate.diagnostics.diagnosis import Diagnosis, diagnose
from fishstate.diagnostics.export import to_arviz

__all__ = ["Check", "Diagnosis", "compare", "diagnose", "to_arviz"]
