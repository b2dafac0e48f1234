"""Meyer and Millar's Bayesian Schaefer model of South Atlantic albacore.

The published means are second-hand, from a reproduction of their Table 2. Their priors are used untruncated.
"""

import tomllib
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fishstate.estimators import fit
from fishstate.estimators.bayes.convergence import rhat_and_ess
from fishstate.models import schaefer
from fishstate.readers import read
from fishstate.studies.reproduction import Reproduction, Row
from fishstate.support.files import bundled
from fishstate.support.progress import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PUBLISHED_MEANS = {"K": 279.8, "r": 0.293, "q": 0.2389, "msy": 19.26, "depletion_1990": 0.297}


def run(seed: int) -> Reproduction:
    case = tomllib.loads((bundled("models") / "albacore-meyer-millar.toml").read_text(encoding="utf-8"))
    stock = read(bundled("models") / case["data"])
    announce("Sampling the posterior")
    result = fit(schaefer(), stock, "bayes", seed, priors=case["priors"], parameters=case["parameters"], draws=5000)
    draws = {**result.draws, "q": result.draws["q[cpue]"], "depletion_1990": result.draws["depletion"]}
    rows = []
    for name, published in _PUBLISHED_MEANS.items():
        se = float(draws[name].std() / np.sqrt(rhat_and_ess(draws[name][None])[1][0]))
        rows.append(Row(f"{name}.mean", published, float(draws[name].mean()), se))
        rows.append(Row(f"{name}.median", None, float(np.median(draws[name])), se * np.sqrt(np.pi / 2)))
    gaps = [abs(draws[name].mean() - published) / draws[name].std() for name, published in _PUBLISHED_MEANS.items()]

    def figure(name: str) -> "Figure":
        from fishstate import plots

        return getattr(plots, name)(result)

    return Reproduction(
        "albacore",
        "Meyer and Millar (1999): South Atlantic albacore",
        rows,
        notes=[f"The published means lie within {max(gaps):.2f} posterior sds of these."],
        figures={name: partial(figure, name) for name in ("trajectories", "prior_posterior")},
        warnings=result.warnings,
    )
