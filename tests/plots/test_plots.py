import io
import pickle
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import signal, stats

import fishstate as fs
from fishstate import plots
from fishstate.diagnostics import to_arviz
from tests.diagnostics.kinds import KINDS, assessed, fit_of

OF_A_DIAGNOSIS = ("residuals", "residual_patterns", "retrospective", "hindcast")
OF_DECISIONS = {
    "rule": "policy",
    "projections": "advice",
    "frontier": "frontier",
    "information": "information",
    "losses": "sensitivity",
    "monitoring": "monitoring",
}
OF_AN_EVALUATION = ("tradeoffs", "sample_paths")  # Tested with the evaluation.
OF_A_FIT = sorted(set(plots.__all__) - {*OF_A_DIAGNOSIS, *OF_DECISIONS, *OF_AN_EVALUATION, "profile"})


def arguments(name):
    parts = assessed()
    if name in ("trace", "rank", "pairs", "prior_posterior"):
        return parts["fits"]["bayes"], ["r", "q"]
    if name in OF_A_FIT:
        return (parts["fits"] if name == "forest" else parts["fits"]["bayes"],)
    return (parts["fits"]["ekf"], "q[$x_{^$]") if name == "profile" else (parts[OF_DECISIONS.get(name, "diagnosis")],)


@pytest.mark.parametrize("name", [name for name in plots.__all__ if name not in OF_AN_EVALUATION])
def test_each_plot_draws_hostile_names_as_text_inside_its_figure(name):
    settings = dict(matplotlib.rcParams.copy())
    figure = getattr(plots, name)(*arguments(name))
    figure.savefig(io.BytesIO(), format="svg")
    assert figure.canvas.manager is None and dict(matplotlib.rcParams.copy()) == settings
    assert not any(matplotlib.cbook.is_math_text(text.get_text()) for text in figure.findobj(Text))
    assert any(ax.get_xlabel() for ax in figure.axes) and all(ax.has_data() for ax in figure.axes if ax.get_visible())
    assert_inside(figure)


def assert_inside(figure):
    drawn = figure.get_tightbbox()
    assert (drawn.min > -0.03).all() and (drawn.max < figure.get_size_inches() + 0.03).all()


@pytest.mark.parametrize("scale", [1e-5, 2e4, 3e8])
def test_fixed_margins_hold_long_numbers_and_legends(albacore, scale):
    indices = {f"a very long name of a survey, number {i}": albacore.indices["cpue"] for i in range(4)}
    for figure in plots.data.separate(replace(albacore, catch=albacore.catch * scale, indices=indices)):
        assert_inside(figure)


@pytest.mark.parametrize("kind", KINDS)
def test_each_table_serves_any_fit_or_says_why_not(kind):
    fit, refused = fit_of(kind), set()
    for name in OF_A_FIT:
        try:
            assert len(getattr(plots, name).table(fit))
        except fs.UnsupportedError:
            refused.add(name)
    no_status = {"kobe", "stock_status", "process_errors"}
    no_data = no_status | {"index_fits", "prior_posterior", "prior_predictive", "posterior_predictive"}
    expected = {"series": no_status | {"production"}, "given draws": no_data | {"pairs"}}
    assert refused == {"trace", "rank"} | (expected | {"given": no_data | {"data", "pairs"}}).get(kind, set())


def test_a_plot_draws_its_table_on_the_axes_that_it_is_given(albacore_bayes):
    figure = Figure()
    axes = figure.subplots(2, 2)
    assert plots.trajectories(albacore_bayes, ax=axes) is figure
    np.testing.assert_allclose(axes[0, 0].lines[0].get_ydata(), np.median(albacore_bayes.history(), axis=(0, 1)))
    assert axes[0, 0].get_ylabel() == "biomass (kt)" and not axes[1, 1].has_data()
    with pytest.raises(fs.InputError, match="3 panels"):
        plots.trajectories(albacore_bayes, ax=axes[0, 0])


def test_the_kobe_plot_ends_at_the_reported_status(albacore_bayes):
    table, estimates = plots.kobe.table(albacore_bayes), albacore_bayes.estimates()
    last = table[table.kind == "course"].iloc[-1]
    assert (last.year, last.b_bmsy, last.f_fmsy) == pytest.approx(
        (1989, estimates["b_bmsy"]["estimate"], estimates["f_fmsy"]["estimate"])
    )
    shares = table.attrs["shares"]
    assert shares["Overfished"] + shares["Both"] == pytest.approx(np.mean(albacore_bayes.draws["b_bmsy"] < 1))


def test_the_production_curve_is_the_models():
    table = plots.production.table(fit_of("given"))
    np.testing.assert_allclose(table["yield"], 400 * table.depletion * (1 - table.depletion), atol=1e-3)


def test_process_errors_by_hand(albacore_ekf):
    fit = albacore_ekf
    biomass, r, K = fit.history()[0], fit.draws["r"].T, fit.draws["K"].T
    now = biomass[:, :-1]
    with np.errstate(invalid="ignore"):
        errors = np.log(biomass[:, 1:] / (now + r * now * (1 - now / K) - fit.stock.catch))
    np.testing.assert_allclose(plots.process_errors.table(fit)["median"], np.nanmedian(errors, axis=0), atol=0.005)


def test_densities(albacore_bayes):
    table, prior = plots.prior_posterior.table(albacore_bayes, "r"), albacore_bayes.system.free["r"]
    np.testing.assert_allclose(table.prior, stats.norm.pdf(np.log(table.value), prior.centre, prior.spread))
    assert np.trapezoid(table.fit, table.unbounded) == pytest.approx(1, abs=0.02)
    assert pickle.loads(pickle.dumps(table)).equals(table)


def test_a_fit_that_did_not_converge_is_marked(albacore_ekf):
    ax = plots.forest({"_good": albacore_ekf, "bad": replace(albacore_ekf, converged=False)}, "msy").axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["_good", "bad*"]
    found, widest = albacore_ekf.estimates()["msy"], ax.lines[1]
    assert (*widest.get_xdata(), *widest.get_ydata()) == pytest.approx((found["low"], found["high"], 1, 1))
    assert widest.get_linestyle() == ":"


def test_the_rules_band_spans_each_draws_golden_rule():
    K = np.linspace(800, 1200, 201)
    fit = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": K, "process_sd": 0, "biomass": 500})
    table = plots.rule.table(fs.optimise(fit, rule="escapement", paths=64, test_paths=64))
    row, ends = table.iloc[140], np.quantile(K, [0.975, 0.025])
    # Without costs, all is caught above the escapement from which the stock grows back to its golden rule.
    golden = ends / 2 * (1 - 0.05 / 0.4)
    assert (row.low, row.high) == pytest.approx(row.biomass * (1.4 - 0.4 * row.biomass / ends) - golden, rel=0.04)


def test_ranks_mark_a_stray_chain_but_not_sound_ones_that_are_autocorrelated(albacore_bayes):
    def marked(shift):
        chains = signal.lfilter([1], [1, -0.7], np.random.default_rng(1).standard_normal((8, 4, 1000)))
        chains[:, 0] += shift
        draws = {f"x{i}": one for i, one in enumerate(chains)}
        axes = plots.rank(replace(albacore_bayes, draws=draws), list(draws)).axes
        return sum(any(np.isfinite(c.get_offsets()).all(axis=1).any() for c in ax.collections) for ax in axes)

    assert marked(0) <= 1 and marked(1) == 8


def test_the_wrong_subject_is_refused(albacore_ekf):
    for wrong in (
        lambda: plots.residuals(albacore_ekf),
        lambda: plots.rule(albacore_ekf),
        lambda: plots.kobe(albacore_ekf.stock),
        lambda: plots.prior_posterior(albacore_ekf, "k"),
        lambda: plots.hindcast(fs.diagnose(albacore_ekf, peels=0)),
    ):
        with pytest.raises(fs.InputError):
            wrong()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_draws_priors_predictive_checks_and_forests(albacore_ekf):
    import arviz_plots as azp

    tree = to_arviz(albacore_ekf)
    low, high = tree["posterior_predictive"].observed.quantile([0.01, 0.99], ("chain", "draw"))
    seen = tree["observed_data"].observed
    assert ((low < seen) & (seen < high)).mean() > 0.9
    assert np.quantile(tree["prior"].r, [0.025, 0.975]) == pytest.approx([0.05, 1.2], rel=0.15)
    for drawn in (
        azp.plot_prior_posterior(tree, var_names=["r"], backend="none"),
        azp.plot_ppc_dist(tree, num_samples=3, backend="none"),
        azp.plot_ppc_dist(tree, group="prior_predictive", num_samples=3, backend="none"),
        azp.plot_forest({"one": tree, "other": tree}, var_names=["msy"], backend="none"),
    ):
        assert drawn.viz.children
