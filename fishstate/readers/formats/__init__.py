"""The field's own formats, a module for each."""
