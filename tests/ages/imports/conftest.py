import pytest

import fishstate as fs
from benchmarks.synthesis_runs import Run, Stock


@pytest.fixture(scope="package")
def made():
    return Run(Stock())


@pytest.fixture(scope="package")
def imported(made, tmp_path_factory):
    return fs.import_assessment(made.write(tmp_path_factory.mktemp("base")))


@pytest.fixture(scope="package")
def smaller(made, tmp_path_factory):
    """Another run of the same data, with a lower M."""
    return fs.import_assessment(made.alternative(M=0.2, R0=33_000.0).write(tmp_path_factory.mktemp("low_m")))
