"""A model: its declaration, and the `System` of expressions that binding it to a stock gives."""
