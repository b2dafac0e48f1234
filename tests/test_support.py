"""Runs every bundled model through every estimator and solver, and holds docs/support.md to the result.

After a change, rewrite the page with FISHSTATE_WRITE_DOCS=1 pytest -m slow tests/test_support.py.
"""

import os
import re
from pathlib import Path

import numpy as np
import pytest

import fishstate as fs
from fishstate.models import BUNDLED

PAGE = Path(__file__).parents[1] / "docs" / "support.md"
ESTIMATORS = {
    "ekf": {"starts": 2, "draws": 40},
    "ks": {"starts": 2, "refits": 16, "draws": 40},
    "laplace": {"starts": 1, "draws": 40},
    "bayes": {"draws": 20, "attempts": 1},
}
SOLVERS = {"sops": {"rule": "constant-rate", "paths": 64}, "hjb": {"draws": 2}, "lqg": {}}
CASES = {"halibut": "halibut-synthetic", "recruitment": "cod-recruitment", "cohort": "cod-cohort"}
CASES["age-structured"] = "simulated-ages"
HEAD = """# What serves what

Every bundled model against every estimator and solver. A test runs each pair and writes this page. A model of your own
is served or refused on the same grounds. *Served* means that a short run gives finite answers, and no more: each fit
says whether it converged, and [performance](performance.md#calibration) says which recover a known truth.

The cohort model is estimated through its recruitment relation, whose draws it takes. One biomass index cannot
determine its 16 states; a direct fit is not refused, but the EKF's does not converge, and says so.

"""


def attempts():
    """For each row: its label, its model, the data to fit, and a fit for the solvers if none can be made."""
    albacore = fs.case("albacore").stock
    for name, (make, _) in BUNDLED.items():
        if name in CASES:
            case = fs.case(CASES[name])
            yield (
                f"`{name}`",
                case.system(case.stock) if case.is_fitted else case.model,
                case.stock,
                case.fit(case.ages.method or "ekf", draws=40),
            )
        else:
            yield f"`{name}`", make(), albacore, fs.assume(make()) if name == "anchoveta" else None
    for part in ("heavy_tails", "uncertain_catch", "drifting_productivity"):
        yield f"`schaefer` + `{part}`", fs.models.schaefer() + getattr(fs.parts, part)(), albacore, None
    yield "`schaefer` + `el_nino`", fs.case("anchoveta").model, fs.case("anchoveta").stock, None


@pytest.mark.slow
def test_the_page_is_what_happens():
    lines, reasons = ([f"| Model | {' | '.join(map(str.upper, [*ESTIMATORS, *SOLVERS]))} |", "|---" * 8 + "|"], [])
    for label, model, stock, fit in attempts():
        cells = []
        for name, settings in (ESTIMATORS | SOLVERS).items():
            if name in ESTIMATORS and model.name == "cohort":
                cells.append("by `recruitment`")
                continue
            try:
                if name in ESTIMATORS:
                    made = fs.fit(model, stock, name, **settings)
                    fit = fit or made
                    assert all(np.isfinite(made.draws[parameter]).all() for parameter in made.system.free)
                else:
                    assert fs.optimise(fit, name, test_paths=64, max_risk=1, **settings).value > 0
                cells.append("served")
            except fs.UnsupportedError as error:
                reason = re.sub(rf" serve {re.escape(model.name)}:", " serve it:", str(error))
                reasons += [reason] * (reason not in reasons)
                cells.append(f"refused ({reasons.index(reason) + 1})")
        lines.append(f"| {label} | {' | '.join(cells)} |")
    text = HEAD + "\n".join([*lines, "", *(f"{n}. {reason}" for n, reason in enumerate(reasons, start=1)), ""])
    if os.environ.get("FISHSTATE_WRITE_DOCS"):
        PAGE.write_text(text, encoding="utf-8")
    assert PAGE.read_text(encoding="utf-8") == text
