"""SAM's settings, as the options of the age-structured model."""

from fishstate.ages.model.sam.translation import configured

__all__ = ["configured"]
