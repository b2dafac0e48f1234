"""Ricker growth, written as a user would. Run it with: fishstate assess albacore --model models/ricker.py"""

import pytensor.tensor as pt

import fishstate as fs

model = fs.Model(
    parameters={
        "r": fs.Parameter((0.05, 1.2)),
        "K": fs.Parameter(lambda stock: (2 * stock.catch.max(), 100 * stock.catch.max())),
        "process_sd": fs.Parameter((0.02, 0.3), penalised=True),
        "initial_depletion": fs.Parameter((0.4, 1.4), penalised=True),
    },
    shocks=["eps"],
    equations={
        "available": lambda B, r, K: B * pt.exp(r * (1 - B / K)),
        "noise": lambda process_sd, eps: pt.exp(process_sd * eps),
    },
    states={
        "B": fs.State(
            initial=lambda K, initial_depletion, noise: initial_depletion * K * noise,
            step=lambda available, catch, noise: (available - catch) * noise,
        )
    },
)
