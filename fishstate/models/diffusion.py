"""A stock in continuous time (Itô), after Kugarajh, Sandal and Berge (2003):

    dB = [growth(B) − catch] dt + σ(B) dW

Depensatory growth is r·B·(B/K)·(1 − B/K), so MSY is 4rK/27 at 2K/3. Logistic growth is Schaefer's.

    linear noise    σ = process_sd · B
    convex noise    σ = process_sd · B · (2B/K)^(noise_power − 1)
    concave noise   σ = process_sd · B · exp(−noise_decay · (B/K − ½))

Only K carries the units of biomass, and `process_sd` is always σ/B at K/2. `diffusion_values` converts from
the published form, whose coefficients change with those units.
"""

import math

import pytensor.tensor as pt

from fishstate.core.model.declaration import Parameter, Part, State
from fishstate.core.model.model import Model
from fishstate.models.production.classic import schaefer
from fishstate.support.errors import unknown

_GROWTH = {
    "depensatory": Part(
        parameters={"r": Parameter((0.1, 3.0), units="per year")},
        equations={"growth": lambda growth, B, K: growth * B / K},
    ),
    "logistic": Part(),
}
# A few decades of data hardly show how noise changes with the stock, so the shapes are penalised.
_NOISE = {
    "linear": Part(),
    "convex": Part(
        parameters={"noise_power": Parameter((1.03, 2.0), lower=1.0, penalised=True)},
        equations={"sigma": lambda sigma, B, K, noise_power: sigma * (2 * B / K) ** (noise_power - 1)},
    ),
    "concave": Part(
        parameters={"noise_decay": Parameter((0.05, 2.0), penalised=True)},
        equations={"sigma": lambda sigma, B, K, noise_decay: sigma * pt.exp(noise_decay * (0.5 - B / K))},
    ),
}


def diffusion(noise: str = "linear", growth: str = "depensatory") -> Model:
    """A stock in continuous time, after Kugarajh, Sandal and Berge (2003).

    It follows dB = (growth − catch) dt + σ dW, with `r` a year and `K` in the catch's units. `process_sd` is σ/B at
    K/2.

    Parameters
    ----------
    noise
        "linear" makes σ proportional to the stock. "convex" makes it a power of the stock, `noise_power`. "concave"
        makes it level off, by `noise_decay`.
    growth
        "depensatory" is r·B·(B/K)·(1 − B/K), and "logistic" is Schaefer's.

    Returns
    -------
    Model
        With depensatory growth, its MSY is 4rK/27 at 2K/3.

    Examples
    --------
    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.diffusion(), {"r": 1.0, "K": 2700, "process_sd": 0.1, "biomass": 1000})
    >>> [round(known.estimates()[name]["estimate"]) for name in ("msy", "bmsy")]
    [400, 1800]
    """
    for kind, choice, known in (("noise", noise, _NOISE), ("growth", growth, _GROWTH)):
        if choice not in known:
            raise unknown(kind, choice, known, "diffusion")
    yearly = schaefer()
    logistic = Model(
        name="-".join(["diffusion", *(word for word in (growth, noise) if word not in ("depensatory", "linear"))]),
        parameters={**yearly.parameters, "process_sd": Parameter((0.03, 0.5), penalised=True)},
        shocks=["eps"],
        equations={"growth": yearly.equations["growth"], "sigma": lambda process_sd, B: process_sd * B},
        states={
            "B": State(
                initial=lambda K, initial_depletion, process_sd, eps: initial_depletion * K * pt.exp(process_sd * eps),
                drift=lambda growth, catch: growth - catch,
                diffusion=lambda sigma: sigma,
            )
        },
    )
    return logistic + _GROWTH[growth] + _NOISE[noise]


def diffusion_values(noise: str, r: float, K: float, sigma0: float, beta: float = 0.0) -> dict[str, float]:
    """Convert the published coefficients of the diffusion model to the parameters of `diffusion`.

    Parameters
    ----------
    noise
        "linear" for noise σ0·B, "convex" for σ0·B^β, or "concave" for σ0·B·exp(−βB).
    r, K
        The coefficients of the published growth, r·B²·(1 − B/K). K is in the catch's units.
    sigma0, beta
        σ0 and β, for biomass in those units. Linear noise has no β.

    Returns
    -------
    dict
        Values by name, for `assume` or `simulate`.

    Examples
    --------
    >>> from fishstate.models.diffusion import diffusion_values
    >>> diffusion_values("linear", r=0.0005, K=2000, sigma0=0.4)
    {'r': 1.0, 'K': 2000, 'process_sd': 0.4}
    """
    values = {"r": r * K, "K": K}
    if noise == "convex":
        return values | {"process_sd": sigma0 * (K / 2) ** (beta - 1), "noise_power": beta}
    if noise == "concave":
        return values | {"process_sd": sigma0 * math.exp(-beta * K / 2), "noise_decay": beta * K}
    if noise != "linear":
        raise unknown("noise", noise, _NOISE, "diffusion")
    return values | {"process_sd": sigma0}
