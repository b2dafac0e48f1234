import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy


@pytest.fixture(scope="session")
def fit(albacore):
    return fs.fit(fs.models.default(), albacore, "ekf", draws=400)


@pytest.fixture(scope="session")
def ices(fit):
    return {"ices": advised_policy(fit, advice="ices", paths=64)}
