"""Case files: their keys, and the data, model and settings that they stand for."""
