import json

import pytest
from typer.testing import CliRunner

import fishstate as fs
from fishstate.cli import app
from fishstate.compiler import kernel, vector_math
from fishstate.core.model import system


def run_doctor():
    result = CliRunner().invoke(app, ["doctor", "--json"], catch_exceptions=False)
    return result.exit_code, json.loads(result.stdout)


def test_this_machine_passes_and_is_described():
    status, record = run_doctor()
    assert status == 0 and [check["name"] for check in record["checks"] if not check["passed"]] == []
    assert fs.__version__ in record["machine"]["fishstate"] and record["libraries"]["llvmlite"][0].isdigit()


@pytest.fixture
def fresh_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("FISHSTATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel, "_LOADED", {})
    monkeypatch.setattr(system, "_BUILT", {})


def test_machine_code_that_is_wrong_in_the_tenth_digit_fails(fresh_kernels, monkeypatch):
    monkeypatch.setattr(vector_math, "_LOG2_LOW", 0.0)
    status, record = run_doctor()
    failed = [check["name"] for check in record["checks"] if not check["passed"]]
    assert status == 3 and failed == ["arithmetic", "simulation and gradient", "ensemble"]
    assert "do not trust" in record["warnings"][0]


def test_a_cache_that_cannot_be_written_is_only_a_warning(fresh_kernels, tmp_path):
    (tmp_path / "cache").touch()
    health = fs.doctor()
    assert health.passed and "every run compiles afresh" in health.warnings[0]
