"""The life-history model: ages are in the model, and not in the data."""
