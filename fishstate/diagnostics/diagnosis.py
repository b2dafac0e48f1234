"""Every check of one fit, with the tables that they rest on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import hindcast, influence, predictive, residuals, significance, soundness
from fishstate.diagnostics import peels as retro
from fishstate.diagnostics.check import Check, NotApplicableError
from fishstate.diagnostics.fitted import fitted_series
from fishstate.support.errors import InputError
from fishstate.support.settings import check_count


@dataclass(eq=False, repr=False)
class Diagnosis:
    """The checks of one fit, with their evidence. `diagnose` makes it.

    Attributes
    ----------
    checks
        A `Check` for each that applies.
    failed, inconclusive
        The checks that failed, and those that missed their usual mark by no more than chance explains.
    skipped
        By name, the reason why a check does not apply.
    tables
        The evidence, as tables by name. Those of skipped checks are absent.

        - `starts`, `estimators`: the optima from other starts, and each estimator's intervals.
        - `residuals`, `residual_tests`: the one-step residuals, and the p-values of each series' tests.
        - `posterior_predictive`, `prior_predictive`, `index_conflict`: the tests of those names.
        - `peels`, `retrospective`, `mohn_rho`: whether each peel converged, its history, and Mohn's rho.
        - `hindcast`, `mase`: each peel's forecasts, and their mean absolute scaled error.
        - `prior_update`, `prior_sensitivity`: what the data did to each prior, and what each prior does to the answer.
        - `age_residuals`, `age_residual_tests`, `age_peels`, `left_out`: for a stock at age, its residuals, its peels,
          and its refits without each survey.
    warnings
        Those of the fit, and those of the checks.
    fit, level
        The fit that was checked, and the chance of a false alarm in each statistical check.
    """

    fit: Fit
    level: float
    checks: list[Check] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def inconclusive(self) -> list[Check]:
        return [check for check in self.checks if check.inconclusive]

    @property
    def ordered(self) -> list[Check]:
        """The failed checks, then the inconclusive, and then the rest."""
        return sorted(self.checks, key=lambda check: (check.passed, not check.inconclusive))

    @property
    def tally(self) -> str:
        """Such as "12 of 14 checks passed, and 1 is inconclusive"."""
        unsure = len(self.inconclusive)
        said = f"{len(self.checks) - len(self.failed) - unsure} of {len(self.checks)} checks passed"
        return f"{said}, and {unsure} {'is' if unsure == 1 else 'are'} inconclusive" if unsure else said

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis as plain data, as `fishstate diagnose --json` prints it.

        Returns
        -------
        dict
            The keys are `checks`, `skipped`, `retro`, `residuals`, `hindcast` and `warnings`. The `mohn_rho` in `retro`
            is that of B/BMSY or, without a biomass, of the first state.
        """
        rhos = {row["quantity"]: row["rho"] for row in self._records("mohn_rho")}
        peels = self._records("peels")
        return {
            "checks": [
                {"name": c.name, "passed": c.passed, "result": c.result, "detail": c.detail} for c in self.checks
            ],
            "skipped": dict(self.skipped),
            "retro": {
                "peels": peels,
                "mohn_rho": rhos.get("b_bmsy", next(iter(rhos.values()), None)),
                "peels_used": sum(peel["converged"] for peel in peels),
                "by_quantity": rhos,
            },
            "residuals": self._records("residual_tests") or self._records("age_residual_tests"),
            "hindcast": self._records("mase"),
            "warnings": list(self.warnings),
        }

    def _records(self, name: str) -> list[dict[str, Any]]:
        table = self.tables.get(name, pd.DataFrame()).replace([np.inf, -np.inf], np.nan)
        return table.astype(object).where(table.notna(), None).to_dict("records")

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = [(check.result if check.passed else "FAILED", check.name, check.detail) for check in self.ordered]
        return rows + [("skipped", name, reason) for name, reason in self.skipped.items()]

    def _headline(self) -> str:
        return f"{self.fit.system.name} ({self.fit.method}): {len(self.failed)} of {len(self.checks)} checks failed"

    def __repr__(self) -> str:
        rows = [f"{verdict:7} {name}: {detail}" for verdict, name, detail in self._rows()]
        return "\n".join([self._headline(), *rows, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left">{}</td>'
        rows = "".join(f"<tr>{''.join(cell.format(escape(text)) for text in row)}</tr>" for row in self._rows())
        notes = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        return f"<p><b>{escape(self._headline())}</b></p><table>{rows}</table><ul>{notes}</ul>"

    @contextmanager
    def trying(self, *names: str) -> Iterator[None]:
        """Record the named checks as skipped, if the block finds that they do not apply."""
        try:
            yield
        except NotApplicableError as reason:
            done = {check.name for check in self.checks}
            self.skipped |= {name: str(reason) for name in names if name not in done}


def diagnose(
    fit: Fit,
    others: Iterable[Fit] | Mapping[str, Fit] = (),
    peels: int = 5,
    seed: int = DEFAULT_SEED,
    *,
    level: float = 0.01,
    thorough: bool = False,
) -> Diagnosis:
    """Check whether a fit can be trusted.

    The checks cover convergence, the residuals, retrospective bias, the skill of forecasts, and how far the answer
    rests on the priors. A check that does not apply is skipped, with the reason.

    Parameters
    ----------
    fit
        A fit by any estimator, of any model.
    others
        Fits of the same model and data by other estimators, as a list or by name. Their estimates should agree.
    peels
        The number of refits, each without one more year. 0 skips the retrospective and the hindcast.
    seed
        The seed of the peels and the simulations.
    level
        The chance, from 0 to 1, that one statistical check fails on a sound model. It is shared among the series that
        the check tests.
    thorough
        Whether to fit the peels with the fit's own settings. Otherwise they have fewer draws.

    Returns
    -------
    Diagnosis
        The `checks`, those that `failed` or were `skipped`, and the evidence in `tables`. Print it to read them.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> diagnosis = fs.diagnose(fit, peels=2)
    >>> diagnosis.failed
    []
    >>> diagnosis.skipped["index conflict"]
    'It needs two indices that share 5 years.'
    >>> diagnosis.tables["peels"].last_year.tolist()
    [1988, 1987]
    """
    members = list(others.values() if isinstance(others, Mapping) else [others] if isinstance(others, Fit) else others)
    if not all(isinstance(one, Fit) for one in (fit, *members)):
        raise InputError("diagnose takes a fit, and perhaps a list of other fits. Make them with fs.fit.")
    if not 0 < level < 1:
        raise InputError(f"level cannot be {level}. Give a chance between 0 and 1, such as 0.01.")
    check_count("peels", peels, 0)
    check_count("seed", seed, 0)
    result = Diagnosis(fit, level, warnings=list(fit.warnings))
    rivals = [one for one in members if one is not fit]
    if own := fit.family.diagnose(result, rivals, peels):
        return own
    _check_estimation(result, rivals, np.random.default_rng([seed, 0]))
    _check_residuals(result, np.random.default_rng([seed, 1]))
    _check_peels(result, peels, seed, thorough)
    _check_priors(result, np.random.default_rng([seed, 2]))
    return result


def _check_estimation(result: Diagnosis, others: list[Fit], rng: np.random.Generator) -> None:
    fit, tables, add = result.fit, result.tables, result.checks.append
    with result.trying("convergence"):
        add(soundness.convergence_check(fit))
    with result.trying("agreement of starts"):
        tables["starts"] = soundness.starts_table(fit, rng)
        add(soundness.starts_check(tables["starts"]))
    with result.trying("agreement of estimators"):
        tables["estimators"] = soundness.estimator_table([fit, *others])
        add(soundness.estimator_check(fit, others))
    with result.trying("precision of status"):
        add(soundness.precision_check(fit))
    with result.trying("production curve"):
        add(soundness.production_check(fit))


def _check_residuals(result: Diagnosis, rng: np.random.Generator) -> None:
    fit, level, tables, add = result.fit, result.level, result.tables, result.checks.append
    with result.trying(*(f"residual {test}" for test in residuals.TESTS)):
        tables["residuals"] = residuals.residual_table(fit, rng)
        tests = tables["residual_tests"] = residuals.p_value_table(tables["residuals"])
        for test in residuals.TESTS:
            add(residuals.residual_check(tests, test, level))
        result.warnings += [
            f"The residuals of '{name}' are not tested: that needs {significance.FEWEST} points."
            for name in tests.series[tests.bias.isna()]
        ]
    with result.trying("posterior predictive", "index conflict"):
        series = fitted_series(fit, rng)
        with result.trying("posterior predictive"):
            tables["posterior_predictive"] = predictive.posterior_table(series)
            add(predictive.posterior_check(tables["posterior_predictive"], level))
        with result.trying("index conflict"):
            tables["index_conflict"] = residuals.conflict_table(fit, series)
            add(residuals.conflict_check(tables["index_conflict"], level))


def _check_peels(result: Diagnosis, count: int, seed: int, thorough: bool) -> None:
    fit, level, tables, add = result.fit, result.level, result.tables, result.checks.append
    with result.trying("retrospective", "hindcast"):
        peels = retro.peels_of(fit, count, seed, thorough)
        result.warnings += [
            f"The peel to {peel.last_year}{'' if peel.fit else " is left out of Mohn's rho"}: {peel.note}"
            for peel in peels
            if peel.note
        ]
        tables["peels"] = retro.peel_table(peels)
        tables["retrospective"] = retro.retrospective_table(fit, peels)
        tables["mohn_rho"] = retro.rho_table(fit, tables["retrospective"])
        add(retro.retrospective_check(tables["peels"], tables["mohn_rho"], level))
        tables["hindcast"] = hindcast.hindcast_table(fit, peels, np.random.default_rng([seed, 3]))
        tables["mase"] = hindcast.mase_table(fit, tables["hindcast"])
        add(hindcast.hindcast_check(tables["mase"], level))


def _check_priors(result: Diagnosis, rng: np.random.Generator) -> None:
    fit, level, tables, add = result.fit, result.level, result.tables, result.checks.append
    with result.trying("information in the data", "prior conflict"):
        tables["prior_update"] = influence.update_table(fit)
        add(influence.information_check(fit))
        add(influence.conflict_check(tables["prior_update"], level))
    with result.trying("prior sensitivity"):
        tables["prior_sensitivity"] = influence.power_table(fit)
        add(influence.power_check(tables["prior_sensitivity"]))
    with result.trying("prior predictive"):
        tables["prior_predictive"] = predictive.prior_table(fit, rng)
        add(predictive.prior_check(tables["prior_predictive"], level))
