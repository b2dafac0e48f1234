"""The bundled models. Each is a function that returns a `Model`, written with the public declaration alone."""

from fishstate.models.production import fox, pella_tomlinson, schaefer

__all__ = ["fox", "pella_tomlinson", "schaefer"]
