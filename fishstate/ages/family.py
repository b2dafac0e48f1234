"""The families at age. The slow modules are imported when they are asked for, since every fit comes here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.ages import time_series, views
from fishstate.ages.advice.assumptions import IMPORTED, Assumptions
from fishstate.ages.curves import curve_draws, extrapolation_warnings
from fishstate.ages.recruitment import CURVE_PARAMETERS
from fishstate.core.data.stock import Stock
from fishstate.core.model.history import Arrays
from fishstate.core.model.system import System, Values
from fishstate.core.results.family import Family, Members, Past, Rhythm
from fishstate.core.results.fit import Fit
from fishstate.support.display import Blocks
from fishstate.support.errors import UnsupportedError

if TYPE_CHECKING:
    from fishstate.ages.advice.options import CatchOptions
    from fishstate.diagnostics import Diagnosis
    from fishstate.policy import Management

_QUANTITIES = {"ssb", "fbar", "recruits", "parents", "curve_recruits", "ssb_per_recruit", "yield_per_recruit"}


def family_of(system: System) -> Family | None:
    if system.equations.keys() >= _QUANTITIES and system.parameters.keys() >= set(CURVE_PARAMETERS):
        return ImportedStock() if IMPORTED in system.equations else StockAtAge()
    in_vectors = any(seen.kind == "element" for seen in system.observations.values())
    return ObservedAtAge() if in_vectors and not system.filterable else None


class ObservedAtAge(Family):
    """A model of many series a year, which no filter can serve. Its checks rest on Laplace's approximation."""

    template = "ages/page.html"

    def time_series(self, fit: Fit, name: str) -> np.ndarray:
        return time_series.time_series(fit, name)

    def diagnose(self, diagnosis: Diagnosis, others: list[Fit], peels: int) -> Diagnosis:
        from fishstate.ages.checks.review import review

        return review(diagnosis, others, peels)

    def check_figures(self, fit: Fit, diagnosis: Diagnosis | None) -> dict[str, Any]:
        checks = dict.fromkeys(("residual_bubbles", "peels_by_age", "leave_one_out") if diagnosis else (), diagnosis)
        return _drawn({"selectivity": fit, **checks})

    def tables(self, fits: Mapping[str, Fit], fit: Fit, diagnosis: Any, options: Any) -> dict[str, Any]:
        from fishstate.ages.tables import check_tables

        return check_tables(diagnosis)


class StockAtAge(ObservedAtAge):
    """One that also has spawners, a mean F and a curve of recruits, as `parts.stock_at_age` gives it."""

    learnt = CURVE_PARAMETERS
    measure = "The stock is measured by its spawning biomass."

    def future(self, system: System) -> System:
        from fishstate.ages.operating import with_rule_inputs

        return with_rule_inputs(super().future(system))

    def opening(self, fit: Fit, states: Arrays) -> Arrays:
        """A year class that no data have seen is no copy of the last one."""
        now = Assumptions.of(None, fit).present(fit, states)
        return {name: np.concatenate([x[..., :-1], now[name][..., None]], axis=-1) for name, x in states.items()}

    def reference_points(self, system: System, present: Values, past: Past | None) -> dict[str, np.ndarray]:
        from fishstate.ages.per_recruit import PerRecruit

        curves = curve_draws(*past) if past else {}
        return curves | PerRecruit(system, {**present, **curves}).reference_points()

    def fishing(self, past: Past, points: Arrays) -> dict[str, np.ndarray]:
        fbar = past._replace(states={name: x[..., -2:] for name, x in past.states.items()}).by_year("fbar")[..., 0]
        return {"fbar": fbar, "f_fmsy": fbar / points["fbar_msy"]}

    def warnings(self, past: Past, points: Arrays) -> list[str]:
        return extrapolation_warnings(*past, points["bmsy"])

    def record(self, fit: Fit) -> dict[str, Any]:
        return {"by_year": time_series.headline_record(fit)}

    def completed(self, fit: Fit, management: Management) -> Management:
        from fishstate.ages.advice.management import completed

        return completed(fit, management)

    def usual_rules(self, fit: Fit, management: Management) -> dict[str, Any]:
        from fishstate.ages.advice.management import usual_rules

        return {} if management.agreed is None else usual_rules(fit, management)

    def stock_parts(self, system: System) -> list[str]:
        """A rule on the SSB alone catches a strong year class too young, and more so the sooner it sees it."""
        groups = np.array_split(list(system.elements("N"))[1:], 3)
        return [f"biomass_from_age[{ages[0]}]" for ages in groups if len(ages)]

    def forecast_catch(self, fit: Fit, management: Management, rule: Any, seed: int) -> float | None:
        from fishstate.ages.advice.management import forecast_catch

        return forecast_catch(fit, management, rule, seed)

    def catch_options(
        self, fit: Fit, management: Management, policies: Mapping[str, Any], seed: int
    ) -> CatchOptions | None:
        from fishstate.ages.advice.management import options_under

        return None if management.agreed is None else options_under(fit, management, policies, seed)

    def sheet(self, usual: Any, options: CatchOptions, advice: Any) -> Any:
        from fishstate.ages.sheet import sheet

        return sheet(usual, options, advice)

    def assessor(self, fit: Fit, management: Management, method: str | None, settings: Mapping[str, Any]) -> Any:
        from fishstate.ages.evaluation.assessor import AgeAssessor

        return AgeAssessor.of(fit, management, method, settings)

    def assessed_surveys(self, system: System, stock: Stock) -> dict[str, Rhythm]:
        from fishstate.ages.precision.fitted import assessed_surveys

        return assessed_surveys(system, stock)

    def precision(self, om: Any) -> Any:
        from fishstate.ages.precision.fitted import precision

        return precision(om)

    def blocks(self, fits: Mapping[str, Fit], main: Fit) -> Blocks:
        return views.fits(fits, main)

    def status_figures(self, fit: Fit, options: CatchOptions | None) -> dict[str, Any]:
        source = options or fit
        return _drawn({"stock_summary": source, "stock_recruitment": source, "process_bubbles": source})

    def tables(self, fits: Mapping[str, Fit], fit: Fit, diagnosis: Any, options: Any) -> dict[str, Any]:
        from fishstate.ages.tables import at_age_tables, status_tables

        tables = super().tables(fits, fit, diagnosis, options) | status_tables(fits, fit)
        return tables | at_age_tables(fit, options)


class ImportedStock(StockAtAge):
    """A run of another program. Its curve is the run's own, and it cannot be refitted."""

    unfittable = "an imported run cannot be refitted here. Rerun it with Stock Synthesis, and import it again."

    def reference_points(self, system: System, present: Values, past: Past | None) -> dict[str, np.ndarray]:
        """With the mean recruits, as the run has them."""
        from fishstate.ages.per_recruit import PerRecruit, at_mean_recruits

        return PerRecruit(system, at_mean_recruits(present)).reference_points()

    def warnings(self, past: Past, points: Arrays) -> list[str]:
        return []

    def diagnose(self, diagnosis: Diagnosis, others: list[Fit], peels: int) -> Diagnosis:
        raise UnsupportedError(
            "an imported run cannot be refitted, so it has no residuals, retrospective or other checks here. Make "
            "those with Stock Synthesis. `fishstate fit` on the file shows how close the import is to the run."
        )

    def members(self, fits: Mapping[str, Fit], shares: Mapping[str, float]) -> Members:
        from fishstate.ages.imports.reference_set import members

        return members(fits, shares)

    def precision(self, om: Any) -> Any:
        from fishstate.ages.precision.imported import precision

        return precision(om)

    def assessor(self, fit: Fit, management: Management, method: str | None, settings: Mapping[str, Any]) -> Any:
        from fishstate.ages.imports.assessor import StandIn

        return StandIn.of(fit, method)

    def blocks(self, fits: Mapping[str, Fit], main: Fit) -> Blocks:
        from fishstate.ages.imports.views import blocks

        return blocks(main)

    def check_figures(self, fit: Fit, diagnosis: Diagnosis | None) -> dict[str, Any]:
        return _drawn({"selectivity": fit})

    def status_figures(self, fit: Fit, options: CatchOptions | None) -> dict[str, Any]:
        return _drawn(dict.fromkeys(("stock_summary", "stock_recruitment"), options or fit))

    def tables(self, fits: Mapping[str, Fit], fit: Fit, diagnosis: Any, options: Any) -> dict[str, Any]:
        from fishstate.ages.imports.views import tables

        return super().tables(fits, fit, diagnosis, options) | tables(fit)


def _drawn(subjects: Mapping[str, Any]) -> dict[str, Any]:
    from fishstate.ages import plots
    from fishstate.report.figures import drawn

    return drawn(subjects, plots)
