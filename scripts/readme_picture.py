"""Draw the README's picture again."""

from pathlib import Path

from matplotlib.figure import Figure

import fishstate as fs

fit = fs.case("albacore").fit()
policy = fs.optimise(fit)
figure = Figure(figsize=(13, 3.7), layout="constrained")
status, rule, future = figure.subplots(1, 3)
fs.plots.kobe(fit, ax=status)
fs.plots.rule(policy, ax=rule)
fs.plots.projections(fs.advise(fit, policy), ax=[future, *Figure().subplots(1, 2)])
figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "albacore.png", dpi=100)
