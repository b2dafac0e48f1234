"""What every other package shares: models, data, fits and errors."""
