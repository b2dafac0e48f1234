"""A fit of each kind that the checks, plots and report must serve."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytensor.tensor as pt

import fishstate as fs
from tests.diagnostics.stocks import distorted, sound

KINDS = ("ks", "two states", "series", "given", "given draws")
NAMES = ("=1+1 <b>cpue</b>", "$x_{^$")


def hidden_series():
    """A hidden AR(1) that can be negative, seen through a series that is not an index."""
    model = fs.Model(
        name="hidden",
        parameters={
            "memory": fs.Parameter((0.1, 0.9), upper=1),
            "sd": fs.Parameter((0.1, 3), penalised=True),
            "error": fs.Parameter((0.1, 3), penalised=True),
        },
        shocks=["eps"],
        states={
            "x": fs.State(
                initial=lambda memory, sd, eps: sd * eps / pt.sqrt(1 - memory**2),
                step=lambda x, memory, sd, eps: memory * x + sd * eps,
                support="real",
            )
        },
        observations={"anomaly": fs.Observation(lambda x: x, lambda error: error)},
    )
    like = fs.Stock(range(1951, 2011), np.zeros(60), covariates={"anomaly": np.zeros(60)})
    return model, fs.simulate(model, {"memory": 0.7, "sd": 1, "error": 0.5}, like=like).stock


@cache
def fit_of(kind):
    schaefer, known = fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400}
    match kind:
        case "ks":
            return fs.fit(schaefer, sound(), "ks", refits=40)
        case "two states":
            model = schaefer + fs.parts.drifting_productivity() + fs.parts.depletion_prior(1990, 0.3, 0.9)
            return fs.fit(model, sound(), "ekf", draws=400)
        case "series":
            return fs.fit(*hidden_series(), "ekf")
        case "given":
            return fs.assume(schaefer, known)
    spread = np.exp(0.1 * np.random.default_rng(1).standard_normal((2, 200)))
    return fs.assume(schaefer, known | {"r": 0.4 * spread[0], "biomass": 400 * spread[1]}, sound())


@cache
def assessed():
    """Every argument of a report, for a stock whose names are markup and whose indices conflict."""
    first, second = NAMES
    stock = distorted(sound(years=30, indices=NAMES), 0.025 * np.arange(30), first)
    stock = replace(stock, name="<script>alert(1)</script> $cod", units="$t_{ <i> $")
    fits = {method: fs.fit(fs.models.schaefer(), stock, method) for method in ("ekf", "bayes")}
    fit, short = fits["bayes"], {"horizon": 15, "rule": "constant-rate"}
    policy = fs.optimise(fit, **short)
    return {
        "fits": fits,
        "diagnosis": fs.diagnose(fit, fits, peels=2),
        "policy": policy,
        "advice": fs.advise(fit, policy),
        "frontier": fs.frontier(fit, policy, max_changes=[0.2]),
        "information": fs.value_of_information(fit, policy),
        "monitoring": fs.monitor(fit, policy, costs={first: 1.0}, paths=512),
        "sensitivity": fs.sensitivity({first: fit, second: fits["ekf"]}, **short),
    }
