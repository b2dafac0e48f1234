import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.decisions.evaluation.assessing import assessor_of
from fishstate.decisions.evaluation.design import Design, operating_model_of, policies_for
from fishstate.policy.rules import TargetF

RULES = {"plan": TargetF(0.35, 100_000, 60_000)}


@pytest.fixture(scope="session")
def stock():
    """Its spring survey reaches a year past the catches, and its weights differ between years."""
    table = simulated(2, years=25, ages=range(1, 6), walks=False).table
    weighed, ages = table.series.str.endswith("weight"), table.columns[3:]
    table.loc[weighed, ages] = table.loc[weighed, ages].mul(1 + 0.05 * (table.year[weighed] % 3), axis=0)
    return fs.read(table, format="at-age")


@pytest.fixture(scope="session")
def model():
    return fs.models.age_structured(fbar="2-4", surveys={"spring": {"correlation": "all"}})


@pytest.fixture(scope="session")
def fit(model, stock):
    return fs.fit(model, stock, "laplace", draws=400)


@pytest.fixture(scope="session")
def trial_of(fit):
    """Makes the first trial of an evaluation."""

    def trial(truth=None, rules=RULES, years=6, replicates=4, every=1, **settings):
        om = operating_model_of(fit, rules, 1, {"horizon": years, "agreed": {"blim": 60_000}} | settings)
        design = Design(om, assessor_of(om, None, {})[0], {"truth": truth or fs.Truth(fit)}, replicates, every)
        return next(design.trials(policies_for(om, rules)))[1]

    return trial
