"""The state-space model of catch at age (Nielsen and Berg 2014), with Z = F + M and normal errors e and u:

    recruits     log N′[1]   = log N[1] + e
    survivors    log N′[a+1] = log N[a] − Z[a] + e,        the oldest age keeping its own survivors too
    fishing      log F′      = log F + u,                  with u correlated across ages

The first year's N and F have a flat prior. With several fleets, F is the sum of theirs. `fleets.py` says how the stock
is observed, and `future.py` how it goes on under a quota. Thousands of fish and weights in kg give tonnes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model import fishing, fleets, future, recruits
from fishstate.ages.model.biology import Biology
from fishstate.ages.model.catch_split import with_fleets
from fishstate.ages.model.fisheries import is_state
from fishstate.ages.model.layout import Layout, layout_of, noise_sd
from fishstate.ages.model.options import Options, checked, labels, same_as
from fishstate.ages.model.sam import configured
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Equation, Part, State
from fishstate.core.model.model import Model


def age_structured(**options: Any) -> Model:
    """The state-space model of catch at age, as in SAM. It takes its ages and surveys from the stock.

    Thousands of fish and weights in kg give tonnes. Its biomass is the SSB.

    Parameters
    ----------
    **options
        The keys of a case file's `[ages]`, listed here with their defaults. They override any of SAM's settings that
        were read with the data. Ages that share a value go in groups, such as `["1", "2-4", "5+"]`, and an age in no
        group has its own value. "each" and "all" mean what they say.

        - `fbar`: the ages of the mean F, such as "2-4". It is needed, unless the data's settings give it.
        - `fished` (those ever caught): the ages that have an F.
        - `f` (the two oldest): the groups of ages with one F.
        - `f_sd`, `survival_sd` ("all"): the groups with one log sd, of F's steps and of survival.
        - `f_correlation` ("ar1"): of F's steps between ages; or "equal" or "none".
        - `f_order`: an age of each F, in the order that makes them neighbours, if that is not by age.
        - `idle_years` ("closed"): or "unknown", for the years in which a fleet catches nothing.
        - `recruitment` ("random-walk"): or "constant", "ar1", "hockey-stick", "ricker" or "beverton-holt".
        - `corner` ("rounded"): or "sharp", for the hockey stick.
        - `scale_prior` (True): whether a curve's scale has a weak prior under every estimator.
        - `catch_multipliers`: the years whose true catch is an estimated multiple of the recorded one. A span gives one
          to each year, and a list one to each group.
        - `shared`: lists of parameters that are one, such as `[["q[spring, 3]", "q[autumn, 3]"]]`.
        - `curves`: the forms that future recruits may follow. By default it is the fitted curve, or else all three.
        - `recruits_from`: the first year whose recruits stand for the future. By default all do.
        - `catch`: a dictionary of the keys below, on the catch's errors.
        - `surveys`: such a dictionary for each survey by name, with "*" for every survey.
        - `fleets`: for each fishing fleet by name, its own keys on F and on its errors.

        The catch and each survey take these keys:

        - `sd` ("all"): the groups with one log sd.
        - `correlation` (None): groups with one distance d, at which errors of neighbouring ages have the correlation
          0.5ᵈ. With "any", each pair of ages has its own.
        - `variance` ("constant"): or "predicted", for one that follows the predicted value. `variance_power` gives the
          groups that share its power.
        - `extra_sd`: blocks such as `[{"years": "1993-2005", "ages": "1-2"}]`, each with an estimated factor on its sd.
        - `weights`, `variances`: known for each observation, as in `{1990: [1, 1, 0.5]}`. The variance is sd²/weight,
          or as given.

        A survey also takes these:

        - `q` (the two oldest): the groups with one catchability. It is 1 at any `absolute` ages.
        - `power` (None): the groups whose index follows a power of the numbers, each with its own.
        - `plus_group`, `time` (as the data say): whether its oldest age includes all older fish, and the fraction of
          the year at which it is made.
        - `of` ("ssb"): or "total" or "fishable", for what a survey without ages follows.
        - `continues` (False): whether it is simulated in the future, as an index of biomass.

    Returns
    -------
    Model
        Fit it to a stock that was read with `format="at-age"`, usually by "laplace".

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("simulated-ages").stock
    >>> model = fs.models.age_structured(fbar="3-6", catch={"sd": ["2+"]})
    >>> [name for name in model.bind(stock).free if name.startswith("catch_sd")]
    ['catch_sd[1]', 'catch_sd[2-8]']
    """
    checked(Options, options, "ages")

    def parts(stock: Stock) -> list[Part]:
        chosen = checked(Options, configured(stock, options), "ages")
        layout = layout_of(stock, chosen)
        return [
            _survival(layout, chosen),
            fishing.part(layout),
            recruits.part(layout, chosen),
            *_shared_parts(layout, chosen),
        ]

    return Model(name="age-structured", parts=(parts,))


def stock_at_age(**options: Any) -> Callable[[Stock], list[Part]]:
    """All of the age-structured model but its dynamics: the biology, the fleets, and the future under a quota.

    A model of your own that has it gets the same checks, reference points, catch options and report. That model must
    declare these:

    - The state `N`: the numbers, labelled by age. Its step joins `coming_recruits` to the `survivors`, with some noise.
    - The state `F`: a vector of any length, whose step is `coming_F`.
    - The equation `usual_F`: F at each age, in proportion to the state `F`.
    - The equations `wandering_F` and `fitted_recruits`: next year's `F` and recruits in the fitted past, with their
      noise.

    Parameters
    ----------
    **options
        `fbar`, and the keys of `models.age_structured` on the catch, the surveys and the curve of recruits. The catch
        is taken as that of one fleet, and SAM's settings are not used.

    Returns
    -------
    callable
        A function from the stock to a list of parts. Add it to a model with `+`, as you would a part.

    Examples
    --------
    >>> import fishstate as fs
    >>> parts = fs.parts.stock_at_age(fbar="3-6")(fs.case("simulated-ages").stock)
    >>> {"survivors", "coming_recruits", "coming_F", "ssb"} <= {name for part in parts for name in part.equations}
    True
    """
    chosen = checked(Options, options, "ages")
    return lambda stock: _shared_parts(layout_of(stock, chosen, by_fleet=False), chosen)


def _shared_parts(layout: Layout, options: Options) -> list[Part]:
    cohorts, seen = _cohorts(layout), fleets.part(layout, options)
    shared = [
        *(names for names in options.shared if not any(map(is_state, names))),
        *(pair[::-1] for pair in seen.same_as.items()),
    ]
    return [
        with_fleets(cohorts, layout),
        replace(seen, same_as=same_as(shared)),
        future.quota_part(),
        future.curve_part(layout, options),
    ]


def _cohorts(layout: Layout) -> Part:
    biology = Biology.of(layout)
    spawning_weight = biology.spawning_weight()
    tables = {
        "M": np.maximum(biology.tables["natural_mortality"], 1e-9),
        "stock_weight": biology.tables["stock_weight"],
        "catch_weight": biology.tables["catch_weight"],
        "spawning_weight": spawning_weight,
    }
    equations: dict[str, Equation] = {
        "usual_fbar": lambda usual_F: usual_F[np.flatnonzero(layout.fbar)].sum() / layout.fbar.sum(),
        "F_at_age": lambda effort, usual_F: effort * usual_F,
        "fbar": lambda effort, usual_fbar: effort * usual_fbar,
        "Z": lambda F_at_age, M: F_at_age + M,
        "survivors": _survivors,
        "caught": lambda N, F_at_age, Z: N * F_at_age / Z * (1 - pt.exp(-Z)),
        "catch_mass": lambda caught, catch_weight: (caught * catch_weight).sum(),
        "recruits": lambda N: N[0],
        "total_biomass": lambda N, stock_weight: (N * stock_weight).sum(),
        "ssb": lambda N, F_at_age, spawning_weight, early_F: (N * spawning_weight * pt.exp(-early_F * F_at_age)).sum(),
    }
    if any(np.nanmax(table) > 0 for name, table in biology.tables.items() if name.startswith("f_before_spawning")):
        tables["early_F"] = biology.tables["f_before_spawning"]
    else:
        equations["early_F"] = lambda: 0.0
    if any(np.nanmin(table) < 1 for name, table in biology.tables.items() if name.startswith("landed_share")):
        tables["landings_weight"], tables["discards_weight"] = biology.landings_and_discards()
        equations["landings"] = lambda caught, landings_weight: (caught * landings_weight).sum()
        equations["discards"] = lambda caught, discards_weight: (caught * discards_weight).sum()
    else:
        equations |= {"landings": lambda catch_mass: catch_mass, "discards": lambda: 0.0}
    if layout.ages[0] == 0:  # Next year's recruits are then born next year, of this year's survivors.
        later = np.vstack([spawning_weight[1:], spawning_weight[-1]])
        tables["next_spawning_weight"] = np.where(np.isnan(later), spawning_weight, later)
        equations["coming_ssb"] = lambda survivors, F_at_age, next_spawning_weight, early_F: (
            survivors * (next_spawning_weight * pt.exp(-early_F * F_at_age))[1:]
        ).sum()
    return Part(tables={name: biology.by_year(table) for name, table in tables.items()}, equations=equations)


def _survival(layout: Layout, options: Options) -> Part:
    def step(coming_recruits: Any, older: Any) -> Any:
        return pt.concatenate([[coming_recruits], older])

    return Part(
        parameters={"survival_sd": noise_sd(labels(options.survival_sd, layout.ages[1:], "survival_sd"))},
        shocks={"survival_eps": len(layout.ages) - 1},
        equations={
            "older": lambda survivors, survival_sd, survival_eps: survivors * pt.exp(survival_sd * survival_eps)
        },
        states={"N": State(initial=lambda: layout.crude_numbers(), step=step, labels=layout.ages, flat=True)},
    )


def _survivors(N: Any, Z: Any) -> Any:
    """Of each age, a year older."""
    left = N * pt.exp(-Z)
    return pt.concatenate([left[:-2], [left[-2] + left[-1]]])
