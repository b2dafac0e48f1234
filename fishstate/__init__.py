"""State-space stock assessment: one model, three estimators, and a quota rule."""
