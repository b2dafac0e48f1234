import os

# Before NumPy loads: the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import fishstate as fs


@pytest.fixture(scope="session")
def albacore():
    return fs.case("albacore").stock


@pytest.fixture(scope="session")
def albacore_ekf(albacore):
    return fs.fit(fs.models.schaefer(), albacore, "ekf")


@pytest.fixture(scope="session")
def albacore_bayes(albacore):
    return fs.fit(fs.models.schaefer(), albacore, "bayes")
