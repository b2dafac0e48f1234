"""The `Model` that users declare, add parts to, and bind to a stock."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Declaration, Part
from fishstate.core.model.system import System
from fishstate.core.model.tracing import bind


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Declaration):
    """A state-space model, written once for every estimator and solver.

    >>> import pytensor.tensor as pt
    >>> from fishstate import Parameter, State
    >>> model = Model(
    ...     name="ricker",
    ...     parameters={
    ...         "r": Parameter((0.05, 1.2)),
    ...         "K": Parameter(lambda stock: (2 * stock.catch.max(), 100 * stock.catch.max())),
    ...         "process_sd": Parameter((0.02, 0.3), penalised=True),
    ...     },
    ...     shocks=["eps"],
    ...     equations={"available": lambda B, r, K: B * pt.exp(r * (1 - B / K))},
    ...     states={
    ...         "B": State(
    ...             initial=lambda K, process_sd, eps: K * pt.exp(process_sd * eps),
    ...             step=lambda available, catch, process_sd, eps: (available - catch) * pt.exp(process_sd * eps),
    ...         )
    ...     },
    ... )
    >>> list(model.bind(values={"r": 0.4, "K": 1000}).free)
    ['process_sd']

    Each index of the stock brings its own `q[name]` and `index_sd[name]`. A step lasts `step_length` years;
    drift and diffusion are followed through `substeps` Milstein steps within it.
    """

    def __add__(self, part: Part | Callable[[Stock], Part | list[Part]]) -> Model:
        return replace(self, parts=(*self.parts, part))

    def bind(
        self,
        stock: Stock | None = None,
        priors: Mapping[str, Any] | None = None,
        values: Mapping[str, float] | None = None,
    ) -> System:
        """The equations traced, with a survey for each of the stock's indices and priors scaled to it.

        `priors` replace the defaults, and `values` hold parameters fixed. `q` and `index_sd` stand for those
        of every index.
        """
        return bind(self, stock, priors or {}, values or {})

    def __repr__(self) -> str:
        parts = [part for part in (self, *self.parts) if isinstance(part, Part)]
        kinds = [f.name for f in fields(Part) if f.name != "scenarios"]
        listed = {kind: [name for part in parts for name in getattr(part, kind)] for kind in kinds}
        summary = "; ".join(f"{kind}: {', '.join(names)}" for kind, names in listed.items() if names)
        return f"Model({self.name}; {summary})"
