"""An accepted assessment by Stock Synthesis as a fit at age. Nothing is refitted."""
