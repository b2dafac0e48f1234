"""What the precautionary rule gains from other knowledge.

The rule is relative to the manager's estimates, so one pair of numbers serves whatever the manager is told. They
are found again by the search that found the advice, within the same yearly limit on risk. So are those of the manager
who is told nothing, on the same tuning paths, and the two rules are then scored on the same fresh paths.
"""

from __future__ import annotations

from collections.abc import Sequence

from fishstate.decisions.information.groups import told_all, told_of
from fishstate.policy import Gain, Policy, Rule
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.sops.surface import Surface, axes_for
from fishstate.policy.sops.tuning import Tuning

_CUTS, _JOINT_CUTS = 4, 5


class Retuning:
    def __init__(self, om: OperatingModel, policy: Policy, paths: int, test_paths: int) -> None:
        self.om, self.paths, self.test_paths = om, paths, test_paths
        self.axes = axes_for(om, policy.rule, policy.held, policy.bounds)
        self.rule = self.best(om, om.manager, policy.rule)
        (self.baseline,) = score(om, [(self.rule, om.manager)], test_paths)

    def best(self, om: OperatingModel, manager: Manager, rule: Rule) -> Rule:
        surface = Surface(Tuning(om, rule, self.paths, manager), self.axes)
        return surface.best_within(om.management.max_risk) or surface.closure

    def gain_in(self, om: OperatingModel, manager: Manager | None = None, afresh: bool = False) -> Gain:
        """With other surveys, or another manager. The search is the same whether or not it starts `afresh`."""
        manager = manager or om.manager
        return score(om, [(self.best(om, manager, self.rule), manager)], self.test_paths)[0].gain(self.baseline)

    def knowing_all(self) -> Gain:
        return self.gain_in(self.om, told_all(self.om))

    def knowing(self, names: Sequence[str]) -> Gain:
        return self.gain_in(self.om, told_of(self.om, names, _CUTS if len(names) == 1 else _JOINT_CUTS))
