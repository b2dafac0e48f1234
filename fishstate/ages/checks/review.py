"""Every check of a model that is observed at age."""

from __future__ import annotations

import pandas as pd

from fishstate.ages.checks import refits, residuals
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import Diagnosis, soundness
from fishstate.diagnostics.check import Check, NotApplicableError
from fishstate.diagnostics.fitted import data_of
from fishstate.support.progress import announce
from fishstate.support.wording import listed

ALL_SURVEYS = "no survey"


def review(result: Diagnosis, others: list[Fit], peels: int) -> Diagnosis:
    fit, level, tables, add, trying = result.fit, result.level, result.tables, result.checks.append, result.trying
    with trying("convergence"):
        add(soundness.convergence_check(fit))
    with trying("agreement of estimators"):
        tables["estimators"] = soundness.estimator_table([fit, *others])
        add(soundness.estimator_check(fit, others))
    names = [name for name, _, _ in residuals.TESTS.values()]
    with trying("variances", *names, "retrospective", "leaving out a survey"):
        best = next((one for one in (fit, *others) if one.method == "laplace"), None) or refits.refit(fit, data_of(fit))
        if best is None:
            raise NotApplicableError("These rest on a fit by Laplace's approximation, which did not converge.")
        add(_variance_check(best))
        tables["age_residuals"] = residuals.residual_table(best)
        tests = tables["age_residual_tests"] = residuals.p_value_table(tables["age_residuals"])
        for test, name in zip(residuals.TESTS, names, strict=True):
            with trying(name):
                add(residuals.residual_check(tests, test, level))
        announce("Refitting without the last years, and without each survey")
        with trying("retrospective"):
            found = refits.peels_of(best, peels)
            rows = [(year, bool(peel), "" if peel else "It did not converge.") for year, peel in found.items()]
            tables["peels"] = pd.DataFrame(rows, columns=["last_year", "converged", "note"])
            tables["age_peels"] = refits.series_table({best.next_year - 1: best, **found}, "last_year")
            tables["mohn_rho"] = refits.rho_table(tables["age_peels"])
            add(refits.retrospective_check(tables["peels"], tables["mohn_rho"], level))
        without = refits.without_each_survey(best)
        tables["left_out"] = refits.series_table({ALL_SURVEYS: best, **without}, "without")
        add(refits.leave_out_check(tables["left_out"], [name for name, one in without.items() if one is None]))
    return result


def _variance_check(fit: Fit) -> Check:
    gone = fit.diagnostics["collapsed"]
    finding = f"The likelihood is highest with no noise at all in {listed(gone)}." if gone else "None has collapsed."
    return Check("variances", not gone, finding, "Share it between more ages, or give it a prior or a value.")
