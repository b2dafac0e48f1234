"""Taking the chance out of the precautionary rule's first quota.

Where the limit on risk binds, the quota rests on a 5% tail, which a few thousand draws give only roughly. Resampling
the tuning paths shows how far that moves the quota. If it is too far, the rule and a closure are run on further draws
and paths, for the years in which the limit could bind, and the surface of risk is shifted by what those show. Last, the
rule that this gives is itself run, and its fraction corrected for any error in the surface between its nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, repeat

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.policy.constants import MOST_BATCHES, QUOTA_PRECISION
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import Outcome, standard_error
from fishstate.policy.rules import Rule
from fishstate.policy.sops.surface import Shift, Surface
from fishstate.policy.sops.tuning import Tuning

UNSETTLED = "The quota rests on the few draws and paths with most risk"

_RESAMPLES, _BATCH_PATHS = 32, 16_384
_WITHIN_REACH = 4  # A year whose risk is this many standard errors under its limit cannot bind.
_NOTABLE = 0.03  # The sd of the quota, as a share of it, that the user is told of.


def settled(surface: Surface, rule: Rule) -> tuple[Rule | None, list[str]]:
    """The best safe rule once chance matters little, and a warning if it still does. `rule` is the surface's own."""
    max_risk = surface.om.management.max_risk
    if max_risk == 1 or not rule.vector[0]:
        return rule, []
    evidence = _Evidence(surface, rule)
    sd = evidence.quota_sd()
    batches = enumerate(islice(_samples(surface.om), MOST_BATCHES), start=1)
    while sd > QUOTA_PRECISION and (batch := next(batches, None)):
        evidence.add(*batch)
        sd = evidence.quota_sd()
    best = surface.best_within(max_risk, evidence.shift)
    if best is not None:
        error = _risks(surface.tuning.outcome(best.vector)) - surface.risks_of(best)
        best = surface.best_within(max_risk, evidence.shift + Shift(error, 0 * error), trigger=best.vector[1])
    doubt = f"{UNSETTLED}, so another seed would move it by about {sd:.0%}. A fit with more draws lessens that."
    return best, [doubt] if sd > _NOTABLE else []


def _samples(om: OperatingModel) -> Iterator[Fit]:
    """The draws of each batch. Where there can be no new ones, new paths soon add all that they can."""
    from fishstate.estimators.bayes.further import can_draw_further, further_draws

    if not om.sampled:
        yield from repeat(om.fitted)
    elif can_draw_further(om.fitted):
        yield from further_draws(om.fitted, om.seed)
    else:
        yield om.fitted


class _Evidence:
    """What all the draws and paths so far say of the yearly risks under one rule, and with no catch.

    `shift` is that less what the tuning paths say, and `worth` is how many times as much they tell as those do.
    `near` has the judged years in which the limit could bind.
    """

    def __init__(self, surface: Surface, rule: Rule) -> None:
        self.surface, self.om, self.rule = surface, surface.om, rule
        self.fished = surface.tuning.outcome(rule.vector)
        self.resampled = _resampled(self.fished, surface.closed)
        self.se = np.std([shift.fished for shift in self.resampled], axis=0)
        aimed_at = surface.aimed_at(self.om.management.max_risk, _risks(surface.closed))
        self.near = np.flatnonzero(_risks(self.fished) + _WITHIN_REACH * self.se > aimed_at)
        self.shift, self.worth = Shift(0 * self.se, 0 * self.se), 1.0

    def quota_sd(self) -> float:
        """By how much chance still moves the first quota, as a share of it."""
        if not self.near.size:
            return 0.0
        max_risk, scale = self.om.management.max_risk, 1 / math.sqrt(self.worth)
        rules = (self.surface.best_within(max_risk, self.shift + other * scale) for other in self.resampled)
        quotas = [0.0 if rule is None else _first_quota(self.om, rule) for rule in rules]
        return float(np.std(quotas) / np.mean(quotas)) if any(quotas) else 0.0

    def add(self, batch: int, fit: Fit) -> None:
        """Run these draws on fresh paths, as far as the last year that is `near` its limit."""
        om, years = self.om, self.near[-1] + 1
        horizon = max((om.judged.start + years) * om.system.step_length, 1)
        short = OperatingModel(fit, replace(om.economics, horizon=horizon), om.management, om.seed)
        short.manager = om.manager
        tuning = Tuning(short, self.rule, _BATCH_PATHS, batch=batch)
        fished, closed = (tuning.outcome(vector) for vector in (self.rule.vector, tuning.closed(self.rule.vector)))
        found = Shift(0 * self.se, 0 * self.se)
        found.fished[:years] = _risks(fished)[:years] - _risks(self.fished)[:years]
        found.closed[:years] = _risks(closed)[:years] - _risks(self.surface.closed)[:years]

        if om.sampled and fit is om.fitted:  # The same draws: more paths count for more, but the draws' error stays.
            self.shift = found * (len(fished.blocks) / (len(fished.blocks) + len(self.fished.blocks)))
            return
        # Further draws are independent only between chains.
        blocks = fished.blocks // fit.draws["bmsy"].shape[1] if om.sampled else fished.blocks
        variance = sum(standard_error(fished.under[:, om.judged.start + year], blocks) ** 2 for year in self.near)
        worth = float(np.sum(self.se[self.near] ** 2) / variance) if variance else 1.0
        self.shift = (self.shift * self.worth + found * worth) * (1 / (self.worth + worth))
        self.worth += worth


def _risks(outcome: Outcome) -> np.ndarray:
    return outcome.risk_by_year[outcome.om.judged]


def _resampled(fished: Outcome, closed: Outcome) -> list[Shift]:
    """How the yearly risks might differ on other such draws and paths: a bootstrap, with normal weights."""
    om, blocks = fished.om, fished.blocks
    weights = np.random.default_rng(om.seed).standard_normal((_RESAMPLES, blocks.max() + 1))[:, blocks] / len(blocks)
    shifts = ((weights @ (one.under - one.risk_by_year))[:, om.judged] for one in (fished, closed))
    return [Shift(*pair) for pair in zip(*shifts, strict=True)]


def _first_quota(om: OperatingModel, rule: Rule) -> float:
    return float(rule.quota(om.manager.sees(rule.inputs), rule.vector, rule.constants))
