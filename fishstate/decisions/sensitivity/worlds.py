"""Policy sensitivity: tune a rule in each world, and run it in every other on shared paths.

Each world scores every rule on the objective that its own was tuned for: value, less its price of any risk.

A rule takes its own manager along. That manager reads the other world's surveys, matched by name, with the
catchability of its own, so rules carry over between worlds that disagree on the scale of the stock. A world that was
fitted without one of those surveys is lent it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fishstate.core.model.system import System
from fishstate.core.results.added_surveys import with_surveys
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.ensemble import by_member, shares_of
from fishstate.core.results.fit import Fit, labelled
from fishstate.decisions.basis import operating_model_for, part_of, precautionary_in, tuned
from fishstate.decisions.information import objective
from fishstate.decisions.information.drivers import Drivers, quota_drivers
from fishstate.decisions.information.experiments import FOLDS, Baseline
from fishstate.policy import Outcome, Policy, Rule
from fishstate.policy.loop.assessment import ASSESSMENT, REASSESSED, assessed_as, assessed_biomass
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score, standard_error
from fishstate.policy.results import Result
from fishstate.policy.solvers import TEST_PATHS
from fishstate.policy.sops.compromise import compromise
from fishstate.policy.sops.tuning import PATHS
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.wording import listed

if TYPE_CHECKING:
    import pandas as pd

_STATUS = ("b_bmsy", "f_fmsy", "msy", "biomass")
_QUANTILES, _SLICE = (0.1, 0.5, 0.9), 0.2
_FOLD_PATHS = 512


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """What each world's rule loses in the others. `sensitivity` makes it.

    Each matrix has a row for each world's rule, and a column for the world that it is run in.

    Attributes
    ----------
    labels, weights
        The worlds' names, and their weights as shares.
    loss_percent, loss_se
        Matrices of what a rule earns less than the world's own, in percent of that, and of its standard error. Losses
        are net of the world's price of risk, and are given as measured.
    value, risk, worst_risk
        Matrices of a rule's value, and of its mean and largest yearly risk.
    breaks_limit
        A matrix of whether a rule's mean risk is clearly above what that world allows.
    risk_prices
        What a mean risk of 1 counts as losing in each world, in the units of the value.
    minimax
        The label of the rule with the least worst-case loss, among those that break the limit in fewest worlds.
    robust, robust_row
        The one `Policy` with the least weighted mean loss, and its row of each matrix.
    policies
        The policies that were compared. A free hockey stick stands in for a tuned precautionary rule.
    advised, advised_risk
        The policies that set each world's quota, and a matrix of their risks in the worst year.
    drivers
        The `Drivers` of the quota in the uncertain world with most weight, or None if no world is uncertain.
    warnings
        Sentences on anything doubtful, such as a rule that beats a world's own.
    """

    labels: Sequence[str]
    policies: Sequence[Policy]
    value: np.ndarray
    risk: np.ndarray
    worst_risk: np.ndarray
    loss_percent: np.ndarray
    loss_se: np.ndarray
    breaks_limit: np.ndarray
    weights: np.ndarray
    robust: Policy
    robust_row: Mapping[str, np.ndarray]
    worlds: Sequence[OperatingModel]
    risk_prices: np.ndarray
    advised: Sequence[Policy]
    advised_risk: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def minimax(self) -> str:
        """The rule with the least worst-case loss, among those that break the limit on risk in fewest worlds."""
        worst = np.nan_to_num(self.loss_percent).max(axis=1)
        return self.labels[np.lexsort((worst, self.breaks_limit.sum(axis=1)))[0]]

    @cached_property
    def drivers(self) -> Drivers | None:
        """Which parameters move the quota most, in the uncertain world with most weight, and then most draws."""
        order = sorted(range(len(self.labels)), key=lambda i: (-self.weights[i], -self.worlds[i].fit.size))
        for i in order:
            if self.worlds[i].fit.size > 1:
                return quota_drivers(self.worlds[i].fitted, self.advised[i], seed=self.worlds[i].seed)
        return None

    def table(self, what: str = "loss_percent") -> pd.DataFrame:
        """One of the matrices, with its labels.

        Parameters
        ----------
        what
            "loss_percent", "loss_se", "value", "risk", "worst_risk", "breaks_limit" or "advised_risk".

        Returns
        -------
        pandas.DataFrame
            A row for each rule, and a column for each world that it is run in.

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> slow, fast = (fs.assume(fs.models.schaefer(), values | {"r": r}) for r in (0.2, 0.6))
        >>> result = fs.sensitivity({"slow": slow, "fast": fast}, horizon=20, paths=512)
        >>> result.table("breaks_limit").loc["fast"].to_dict()
        {'slow': True, 'fast': False}
        """
        import pandas as pd

        if what not in (known := (*_MATRICES, "advised_risk")):
            raise unknown("matrix", what, known)
        rules, worlds = (pd.Index(self.labels, name=name) for name in ("rule", "world"))
        return pd.DataFrame(getattr(self, what), index=rules, columns=worlds)

    def status(self) -> pd.DataFrame:
        """Each world's estimates and advice.

        Returns
        -------
        pandas.DataFrame
            A row for each world, with its `b_bmsy`, `f_fmsy`, `msy` and `biomass`, the advised `catch`, and whether its
            fit and its search `converged`.
        """
        import pandas as pd

        return pd.DataFrame(self._statuses(), pd.Index(self.labels, name="world"))

    def _statuses(self) -> list[dict[str, Any]]:
        rows = []
        for world, policy in zip(self.worlds, self.advised, strict=True):
            estimates = world.fitted.estimates()
            row = {name: estimates[name]["estimate"] for name in _STATUS if name in estimates}
            rows.append(row | {"catch": policy.catch, "converged": world.fit.converged and policy.converged})
        return rows

    def to_dict(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in ("labels", *_MATRICES, "minimax", "weights", "risk_prices")}
        found["catch"] = [policy.catch for policy in self.advised]
        found["advised_risk"] = self.advised_risk
        found["status"] = self._statuses()
        found["robust"] = {"catch": self.robust.catch, "rule": self.robust.curve(), **self.robust_row}
        found["drivers"] = self.drivers and self.drivers.parameters
        return plain(found | {"warnings": self.warnings})

    def sentences(self) -> list[str]:
        losses, labels = np.nan_to_num(self.loss_percent), self.labels
        rule, world = divmod(int(losses.argmax()), len(labels))
        loss = f"{losses.max():.1f}% (± {self.loss_se[rule, world]:.1f})"
        said = [f"At worst, the rule for {labels[rule]} loses {loss} if {labels[world]} is right."]
        if not (losses > 2 * self.loss_se).any():
            said = ["No rule loses anything in another world that can be told from zero."]
        for i in np.flatnonzero(self.breaks_limit.any(axis=1)).tolist():
            j = int(np.argmax(self.worst_risk[i] * self.breaks_limit[i]))
            said.append(
                f"If {labels[j]} is right, the rule for {labels[i]} has a risk of {self.risk[i, j]:.1%} "
                f"({self.worst_risk[i, j]:.1%} in its worst year)."
            )
        best = labels.index(self.minimax)
        said.append(
            f"The safest choice is the rule for {self.minimax}, which loses at most {losses[best].max():.1f}%. "
            f"One rule tuned for all worlds loses at most {np.nan_to_num(self.robust_row['loss_percent']).max():z.1f}%."
        )
        if any(one is not other for one, other in zip(self.advised, self.policies, strict=True)):
            i, j = divmod(int(self.advised_risk.argmax()), len(labels))
            said.append(
                "These rules are hockey sticks with no buffer, each the best for its world. Of the advised rules, the "
                f"riskiest is that for {labels[i]}: {self.advised_risk[i, j]:.1%} in its worst year if "
                f"{labels[j]} is right."
            )
        return said + (self.drivers.sentences() if self.drivers else [])


_MATRICES = ("loss_percent", "loss_se", "value", "risk", "worst_risk", "breaks_limit")


def sensitivity(
    fits: Sequence[Fit] | Mapping[str, Fit] | Fit,
    policies: Sequence[Policy | None] | None = None,
    *,
    weights: Sequence[float] | None = None,
    by: str | None = None,
    paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Sensitivity:
    """Find what is lost by following one world's best rule when another world is right.

    A world is a fit, with its economics: another model, estimator or prior, or part of a posterior. A rule takes its
    own manager along, who reads the other world's surveys by name.

    Parameters
    ----------
    fits
        Two or more fits, as a list or by label. With `by`, it is one fit.
    policies
        A policy or None for each world. A policy brings its own economics and management. It is compared as it is,
        unless it is the tuned precautionary rule, for which a free hockey stick stands in. With None that world's rule
        is found here.
    weights
        The worlds' weights in order, for the one rule that serves them all. None weights them alike.
    by
        A quantity of the fit, such as "K". The worlds are then its draws around that quantity's 10th, 50th and 90th
        percentiles. None takes the fits as they are.
    paths
        The number of simulated futures that each rule is scored on in each world.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`, such as `rule="linear"`.
        They apply to each world that has no policy.

    Returns
    -------
    Sensitivity
        The `table()` of losses, the `minimax` rule, and one `robust` policy for all the worlds.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> slow, fast = (fs.assume(fs.models.schaefer(), values | {"r": r}) for r in (0.2, 0.6))
    >>> result = fs.sensitivity({"slow": slow, "fast": fast}, horizon=20, paths=512)
    >>> result.minimax, bool(result.table().loc["slow", "fast"] > 10)
    ('slow', True)
    """
    named = _by_quantile(fits, by) if by else _labelled(fits)
    given = [None] * len(named) if policies is None else list(policies)
    if len(given) != len(named):
        raise InputError(f"there are {len(named)} worlds and {len(given)} policies. Give one for each, or None.")
    shares = np.array(list(shares_of(weights, list(named)).values()))
    check_comparable({label: fit.system for label, fit in named.items()})
    worlds = [
        operating_model_for(f, p, seed, {} if p else settings) for f, p in zip(named.values(), given, strict=True)
    ]
    announce("Finding each world's rule")
    tuning_paths = objective.PATHS if paths >= TEST_PATHS else objective.PATHS // 2  # A brief run tunes briefly.
    owns = [_own_rule(world, policy, tuning_paths) for world, policy in zip(worlds, given, strict=True)]
    worlds, found = [own.om for own in owns], [own.policy for own in owns]
    prices = np.array([policy.details.get("risk_price", 0.0) for policy in found])
    hosts = [[_hosting(world, *rule) for world in worlds] for rule in zip(found, worlds, strict=True)]

    def run(row: int, rule: Rule, count: int) -> list[Outcome]:
        return [_run(host, rule, found[row], own, count) for host, own in zip(hosts[row], found, strict=True)]

    outcomes = [run(i, policy.rule, paths) for i, policy in enumerate(found)]
    best = [row[i] for i, row in enumerate(outcomes)]
    rows = [_compared(row, best, prices) for row in outcomes]
    matrices = {name: np.array([row[name] for row in rows]) for name in _MATRICES}
    by_fold = [[run(i, rule, _FOLD_PATHS) for rule in own.variants] for i, own in enumerate(owns)]
    matrices["loss_se"] = np.hypot(matrices["loss_se"], _tuning_errors(by_fold, prices))

    start = min(range(len(rows)), key=lambda i: _regret(rows[i], shares))
    worths = np.array([_criterion(*each).mean() / each[0].money_per_utility for each in zip(best, prices, strict=True)])
    rule = compromise(hosts[start], shares, worths, prices, found[start], worlds[start], tuning_paths)
    shared = run(start, rule, paths)
    advised_risk = [
        risks if own.advised is own.policy else [outcome.worst_risk for outcome in run(i, own.advised.rule, paths // 2)]
        for i, (own, risks) in enumerate(zip(owns, matrices["worst_risk"], strict=True))
    ]
    return Sensitivity(
        labels=list(named),
        policies=found,
        **matrices,
        weights=shares,
        robust=_as_policy(found[start], rule, shared[start]),
        robust_row=_compared(shared, best, prices),
        worlds=worlds,
        risk_prices=prices * [outcome.money_per_utility for outcome in best],
        advised=[own.advised for own in owns],
        advised_risk=np.array(advised_risk),
        warnings=_warnings(list(named), worlds, found, matrices),
    )


class _OwnRule(NamedTuple):
    """A world's best `policy`, the `variants` of its rule that other tuning paths give, and the one that is advised."""

    om: OperatingModel
    policy: Policy
    variants: Sequence[Rule]
    advised: Policy


def _own_rule(world: OperatingModel, given: Policy | None, paths: int) -> _OwnRule:
    if given and not (given.solver == "sops" and objective.is_advice(world, given)):
        return _OwnRule(world, given, (), given)
    if objective.is_advice(world, given):
        baseline = objective.hockey_stick(world, paths, _FOLD_PATHS * FOLDS)
        advised = given or tuned(precautionary_in(world), paths=paths, test_paths=_FOLD_PATHS)
        return _OwnRule(baseline.om, baseline.policy, baseline.rules, advised)
    policy = tuned(world)
    return _OwnRule(world, policy, Baseline(world, policy, PATHS, _FOLD_PATHS).rules, policy)


def _tuning_errors(by_fold: Sequence[Sequence[Sequence[Outcome]]], prices: np.ndarray) -> np.ndarray:
    """The standard errors that tuning gives the losses, from each rule's outcomes by fold and world."""
    variances = np.zeros((len(prices), len(prices)))
    for i, folds in enumerate(by_fold):
        for j, outcomes in enumerate(zip(*folds, strict=True) if len(folds) > 1 else ()):
            earned = [_criterion(outcome, prices[j]).mean() for outcome in outcomes]
            variances[i, j] = np.var(earned, ddof=1) / len(earned)
    sizes = [abs(folds[0][j].base) if folds else 0.0 for j, folds in enumerate(by_fold)]
    errors = np.sqrt(variances + np.diag(variances)) * (1 - np.eye(len(prices)))
    return 100 * errors / np.where(sizes, sizes, np.inf)


def check_comparable(systems: Mapping[str, System]) -> None:
    """Refuse worlds between which no rule can carry over, naming them. It needs no fit."""
    (first, model), *_ = systems.items()
    for label, system in systems.items():
        if not system.has_biomass:
            raise UnsupportedError(f"{label}: {system.name} has no biomass that a catch acts on. Leave this world out.")
        if system.step_length != model.step_length:
            raise InputError(
                f"the steps of {first} and {label} differ in length, so a quota for one means nothing in the other. "
                "Leave one out."
            )


def _labelled(fits: Sequence[Fit] | Mapping[str, Fit] | Fit) -> dict[str, Fit]:
    if isinstance(fits, Fit) or len(named := labelled(fits, lambda fit: f"{fit.system.name} {fit.method}")) < 2:
        raise InputError("sensitivity compares worlds. Give two or more fits, or one fit and `by`, such as by='K'.")
    return named


def _by_quantile(fit: Any, name: str) -> dict[str, Fit]:
    if not isinstance(fit, Fit):
        raise InputError("`by` splits the draws of one fit. Give one fit, or leave `by` out.")
    if name not in fit.draws:
        raise unknown("uncertain quantity", name, fit.draws)
    order = np.argsort(fit.draws[name].ravel())
    ends = {q: [round((q + side * _SLICE / 2) * (fit.size - 1)) for side in (-1, 1)] for q in _QUANTILES}
    return {f"{name} {q:.0%}": part_of(fit, order[low : high + 1]) for q, (low, high) in ends.items()}


def _as_policy(start: Policy, rule: Rule, outcome: Outcome) -> Policy:
    """`start` with another rule, and with that rule's value and risk in the same world."""
    names = ("value", "value_se", "risk", "risk_se", "worst_risk")
    figures: dict[str, Any] = {name: getattr(outcome, name) for name in names}
    return replace(start, rule=rule, outcome=None, details={}, forecast_catch=None, **figures)


def _hosting(world: OperatingModel, policy: Policy, home: OperatingModel) -> OperatingModel:
    """The world, with the way of setting quotas of a policy that was made at `home`, and the surveys that it reads."""
    names = ("sees", "assessment_sd", "forecasts", "max_change", "interval", "last_quota", "p_star")
    brought = {name: getattr(policy.management, name) for name in names}
    carried = [name for name in home.surveys if name in home.system.indices or name in world.system.series]
    lacking = set(carried) - world.surveys.keys()
    # Surveys that a world's own case chose are part of what is compared, unless the rule could read none of them.
    chosen = world.management.surveys is not None and lacking != set(carried)
    is_reassessed = ASSESSMENT in carried and REASSESSED in home.system.equations
    if is_reassessed and (fit := assessed_as(world.fit, assessed_biomass(home.fit))) is not world.fit:
        world = OperatingModel(fit, world.economics, world.management, world.seed)
    if lacking and not chosen and policy.management.sees == "survey" and world.system.indices:
        management = replace(world.management, **brought, surveys=carried)
        return OperatingModel(with_surveys(world.fit, home.fit, home.surveys), world.economics, management, world.seed)
    return world if all(getattr(world.management, k) == v for k, v in brought.items()) else world.changed(**brought)


def _run(host: OperatingModel, rule: Rule, policy: Policy, own: Policy, paths: int) -> Outcome:
    """A rule with its `policy`'s manager. If it names no fleet, it has and pays for that of the world's `own`."""
    if rule.capacity is None and own.rule.capacity is not None:
        rule = replace(rule, capacity=own.rule.capacity)
    return score(host, Procedure(rule, policy.manager), paths, tail=host.has_tail)


def _criterion(outcome: Outcome, price: float) -> np.ndarray:
    """By path, what the world's own rule was tuned for."""
    totals = outcome.totals
    return outcome.values + outcome.money_per_utility * (totals["tail"] - price * totals["risk"] / outcome.om.steps)


def _compared(outcomes: Sequence[Outcome], own: Sequence[Outcome], prices: np.ndarray) -> dict[str, np.ndarray]:
    """One rule's row of each of the matrices. A loss is in percent of the value of the world's own rule."""
    cells = []
    for outcome, best, price in zip(outcomes, own, prices, strict=True):
        earned, possible, worth = _criterion(outcome, price), _criterion(best, price), _criterion(best, 0.0)
        breaks = outcome.risk > max(best.om.management.max_risk, best.risk) + 2 * outcome.risk_se
        loss = se = 0.0 if np.array_equal(earned, possible) else np.nan
        if best.base and (total := worth.mean()):
            lost = possible - earned
            loss = 100 * lost.mean() / abs(total)
            se = 100 * standard_error(lost - lost.mean() / total * worth, best.blocks) / abs(total)
        cells.append((loss, se, outcome.value, outcome.risk, outcome.worst_risk, breaks))
    return {name: np.array(column) for name, column in zip(_MATRICES, zip(*cells, strict=True), strict=True)}


def _regret(row: Mapping[str, np.ndarray], shares: np.ndarray) -> tuple[float, float]:
    """What ranks a rule: the weight of the worlds where it breaks the limit, and then its mean loss."""
    return float(row["breaks_limit"] @ shares), float(np.nan_to_num(row["loss_percent"]) @ shares)


def _warnings(
    labels: Sequence[str],
    worlds: Sequence[OperatingModel],
    policies: Sequence[Policy],
    matrices: Mapping[str, np.ndarray],
) -> tuple[str, ...]:
    warnings = by_member({k: [*w.warnings, *p.warnings] for k, w, p in zip(labels, worlds, policies, strict=True)})
    if unsettled := [label for label, world in zip(labels, worlds, strict=True) if not world.fit.converged]:
        warnings.append(f"The losses in and from {listed(unsettled)} cannot be trusted, as the fit did not converge.")
    if unsettled := [label for label, policy in zip(labels, policies, strict=True) if not policy.converged]:
        warnings.append(
            f"The search for the rule of {listed(unsettled)} did not converge, so losses there may be larger."
        )
    if len({world.fit.next_year for world in worlds}) > 1:
        warnings.append("The worlds' data end in different years. Each rule starts from its own latest estimate.")
    tuned_there = np.array([policy.solver == "sops" for policy in policies])
    for rule, world in np.argwhere(tuned_there & (matrices["loss_percent"] < -3 * matrices["loss_se"] - 0.05)):
        warnings.append(
            f"The rule for {labels[rule]} earns {-matrices['loss_percent'][rule, world]:.2f}% more in {labels[world]} "
            "than that world's own, so the losses in that column are too small by at least as much."
        )
    return tuple(dict.fromkeys(warnings))
