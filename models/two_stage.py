"""Adults and juveniles, whose number follows a covariate named `climate`. Written as a user would.

Recruitment is Beverton and Holt's, scaled so that the unfished adults settle at K. See hake-two-stage.toml.
"""

import math

import pytensor.tensor as pt

import fishstate as fs

model = fs.Model(
    parameters={
        "K": fs.Parameter(lambda stock: (2 * stock.catch.max(), 100 * stock.catch.max())),
        "survival": fs.Parameter((0.6, 0.9), upper=1, penalised=True),
        "compensation": fs.Parameter((1.5, 30), lower=1, penalised=True),
        "climate_effect": fs.Parameter((-0.8, 0.8), lower=-math.inf),
        "adult_sd": fs.Parameter((0.02, 0.2), penalised=True),
        "juvenile_sd": fs.Parameter((0.1, 0.8), penalised=True),
        "initial_depletion": fs.Parameter((0.4, 1.4), penalised=True),
    },
    covariates=["climate"],
    shocks=["adult_eps", "juvenile_eps"],
    equations={
        "biomass": lambda adults: adults,
        "spawn": lambda adults, K, survival, compensation: (
            (1 - survival) * compensation * adults / (1 + (compensation - 1) * adults / K)
        ),
        "offspring": lambda spawn, climate_effect, climate, juvenile_sd, juvenile_eps: (
            spawn * pt.exp(climate_effect * climate + juvenile_sd * juvenile_eps)
        ),
    },
    states={
        "adults": fs.State(
            initial=lambda K, initial_depletion, adult_sd, adult_eps: (
                initial_depletion * K * pt.exp(adult_sd * adult_eps)
            ),
            step=lambda adults, juveniles, catch, survival, adult_sd, adult_eps: (
                (survival * (adults - catch) + juveniles) * pt.exp(adult_sd * adult_eps)
            ),
        ),
        "juveniles": fs.State(initial=lambda offspring: offspring, step=lambda offspring: offspring),
    },
)
