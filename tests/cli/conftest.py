import json

import pytest
from typer.testing import CliRunner

from fishstate.cli import app


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@pytest.fixture(scope="session")
def run():
    """Run a command in this process, and check its exit status."""

    def command(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return command


@pytest.fixture(scope="session")
def answer(run):
    """A command's strict JSON."""

    def command(*arguments, status=0):
        record = json.loads(run(*arguments, "--json", status=status).stdout, parse_constant=refuse_constant)
        assert all(isinstance(warning, str) for warning in record["warnings"])
        return record

    return command
