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

    A model is a set of named quantities, each a short PyTensor function of others. A function gets the quantities that
    its arguments name: parameters, states, shocks, equations, covariates, tables, observed series, this step's `catch`
    and the `year`. Python's `if` and `max` cannot see the values, so use `pt.switch` and `pt.maximum`. Each index of
    the stock brings its own `q[name]` and `index_sd[name]`. Add parts with `+`.

    Parameters
    ----------
    parameters
        A `Parameter` for each name.
    states
        A `State` for each name.
    shocks
        The names of standard normals, or a mapping from names to the sizes of vectors. Each is drawn afresh in each
        step, and once more for the first state.
    equations
        A function for each intermediate quantity. These names have a meaning, and all are optional:

        - `biomass`: what is surveyed and managed, at the start of a step. By default it is the first state.
        - `available`: the most that can be caught in the step, which `catch` never exceeds. By default it is the
          biomass, or less if the stock is shrinking.
        - `landed`: what the step really yields. By default it is `catch`.
        - `catch_error`: the true catch over the recorded one, in a fit. By default it is 1.
        - `removed`: what a hidden fishery takes, to use in the step in place of `catch`. Under a quota it is the quota.
    covariates, observations, surveys, tables, fitting, links, same_as, scenarios
        As for a `Part`.
    name
        What to call the model in results and messages.
    step_length
        The years that one step lasts. A fit shares each year's catch evenly among its steps.
    substeps
        The Milstein steps within each step, for states that have a drift and a diffusion.
    simultaneous
        Whether the likelihood has the Jacobian of observed series that depend on each other.
    parts
        The parts that have been added. Each is a `Part`, or a function from the `Stock` to one or to a list of them.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> import fishstate as fs
    >>> model = fs.Model(
    ...     name="ricker",
    ...     parameters={
    ...         "r": fs.Parameter((0.05, 1.2)),
    ...         "K": fs.Parameter(lambda stock: (2 * stock.catch.max(), 100 * stock.catch.max())),
    ...         "process_sd": fs.Parameter((0.02, 0.3), penalised=True),
    ...     },
    ...     shocks=["eps"],
    ...     equations={"available": lambda B, r, K: B * pt.exp(r * (1 - B / K))},
    ...     states={
    ...         "B": fs.State(
    ...             initial=lambda K, process_sd, eps: K * pt.exp(process_sd * eps),
    ...             step=lambda available, catch, process_sd, eps: (available - catch) * pt.exp(process_sd * eps),
    ...         )
    ...     },
    ... )
    >>> round(fs.assume(model, {"r": 0.4, "K": 1000, "process_sd": 0.1}).estimates()["msy"]["estimate"])
    111
    """

    def __add__(self, part: Part | Callable[[Stock], Part | list[Part]]) -> Model:
        return replace(self, parts=(*self.parts, part))

    def bind(
        self,
        stock: Stock | None = None,
        priors: Mapping[str, Any] | None = None,
        values: Mapping[str, float] | None = None,
    ) -> System:
        """Trace the equations, with a survey for each of a stock's indices and with priors scaled to it.

        Parameters
        ----------
        stock
            The data. None serves only if each parameter whose prior depends on the data is given a prior or a value.
        priors
            Priors by name, as `fit` takes them, in place of the defaults.
        values
            Values by name, at which to hold parameters fixed.

        Returns
        -------
        System
            The model as plain data. Print it to see its priors, or pass it to `fit` or `assume`.

        Examples
        --------
        >>> import fishstate as fs
        >>> stock = fs.case("albacore").stock
        >>> list(fs.models.schaefer().bind(stock, values={"initial_depletion": 1}).free)
        ['r', 'K', 'process_sd', 'q[cpue]', 'index_sd[cpue]']
        """
        return bind(self, stock, priors or {}, values or {})

    def __repr__(self) -> str:
        parts = [part for part in (self, *self.parts) if isinstance(part, Part)]
        kinds = [f.name for f in fields(Part) if f.name != "scenarios"]
        listed = {kind: [name for part in parts for name in getattr(part, kind)] for kind in kinds}
        summary = "; ".join(f"{kind}: {', '.join(names)}" for kind, names in listed.items() if names)
        return f"Model({self.name}; {summary})"
