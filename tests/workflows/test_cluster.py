"""Clusters on loopback whose machines have another fishstate, or none."""

import operator
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest
from distributed import Client

import fishstate as fs
from fishstate.workflows.cluster import run_each

SAME = ""
NONE = "import sys; sys.modules['fishstate'] = None"
OLDER = "import fishstate; fishstate.__version__ = '0.0.1'"
EDITED = "import fishstate.workflows.cluster as cluster; cluster.SOURCE = 'edited'"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
JOBS = [(n, (n, n)) for n in range(3)]


@pytest.fixture
def start(tmp_path):
    """Start a scheduler or a worker that first runs `setup`."""

    def process(role, setup):
        options = ["--port", "0"] if role == "scheduler" else ["--no-nanny", "--nthreads", "1"]
        code = f"{setup}\nfrom distributed.cli.dask_{role} import main; main()"
        command = [sys.executable, "-c", code, *LOOPBACK, *options, "--scheduler-file", tmp_path / "scheduler.json"]
        running = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(running.kill)

    with ExitStack() as stack:
        yield process


def address_with(workers, folder):
    with Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False, timeout=60) as client:
        if workers:
            client.wait_for_workers(workers, timeout=60)
        return client.scheduler.address


def test_each_machine_that_differs_is_named_before_any_work(start, tmp_path):
    start("scheduler", NONE)
    for setup in (SAME, NONE, OLDER, EDITED):
        start("worker", setup)
    with pytest.raises(fs.InputError) as refusal:
        next(run_each(operator.add, JOBS, address_with(4, tmp_path)))
    message = str(refusal.value)
    assert "the scheduler has none" in message and "has 0.0.1" in message and "has other code" in message
    assert message.count("worker tcp://127.0.0.1:") == 3 and message.count("has none") == 2


def test_a_worker_that_joins_late_is_checked_too(start, tmp_path):
    start("scheduler", SAME)
    address = address_with(0, tmp_path)
    (late := threading.Timer(0.5, start, ["worker", NONE])).start()
    with pytest.raises(fs.InputError, match=r"but worker tcp://127\.0\.0\.1:\d+ has none"):
        next(run_each(operator.add, JOBS, address))
    late.join()
