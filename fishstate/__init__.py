"""State-space stock assessment: one model, three estimators, and a quota rule."""

import lazy_loader

__version__ = "0.2.0"

# The public names are in __init__.pyi. They load on first use, as the numerical libraries take seconds to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
