"""Management strategy evaluation: rules run on a true stock, with the real assessment refitted in the loop."""
