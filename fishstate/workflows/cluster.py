"""Running many independent jobs on Dask distributed."""

from __future__ import annotations

import logging
import pickle
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from fishstate import __version__
from fishstate.compiler.binding import thread_count
from fishstate.support.errors import InputError
from fishstate.support.files import source_digest
from fishstate.support.process import serve_parent, starting_helpers
from fishstate.support.progress import announce

SOURCE = source_digest()  # Of the code that this process runs. Other machines are asked for theirs.
_ASKED = ("fishstate:__version__", f"{__name__}:SOURCE")

# Dask keeps up to an hour of samples and events for a dashboard that is not served, and memory grows with them.
_SHORT_LOGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.log-length": 50,
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.system-monitor.log-length": 10,
}
# Dask has the C library give back all freed memory at once. The next array then faults every page in again.
_KEEP_FREED_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@contextmanager
def _client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if is_ours := scheduler is None:
            stack.enter_context(dask.config.set(_SHORT_LOGS | _KEEP_FREED_MEMORY))
            # One job to a core, so each job keeps to one thread. Nothing listens beyond this machine.
            with starting_helpers():
                cluster = LocalCluster(
                    n_workers=workers or thread_count(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    worker_dashboard_address=None,
                    silence_logs=logging.CRITICAL,
                    env={"FISHSTATE_THREADS": "1"},
                )
                scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = Client(scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{scheduler}: no Dask scheduler answers ({error}). Check --scheduler.") from error
        stack.enter_context(client)
        if is_ours:
            client.run(serve_parent)
        yield client


class _RollCall:
    """Holds a cluster that someone else started, and every worker that joins it, to this very fishstate."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.passed: set[str] = set()
        self.check(_difference(self.ask_scheduler))
        if not self.passed:
            announce("The cluster has no workers yet; waiting for one")

    # `resolve_name` is in the standard library, so a machine without fishstate can answer too.
    def ask_scheduler(self, name: str) -> Any:
        try:
            return self.client.run_on_scheduler(pkgutil.resolve_name, name)
        except (ImportError, AttributeError) as error:
            return error

    def check(self, scheduler_fault: str = "") -> None:
        faults = [f"the scheduler {scheduler_fault}"] if scheduler_fault else []
        if new := sorted(self.client.nthreads().keys() - self.passed):
            answers = {
                name: self.client.run(pkgutil.resolve_name, name, workers=new, on_error="return") for name in _ASKED
            }
            for worker in new:
                own = {name: answers[name].get(worker, OSError()) for name in _ASKED}
                if any(isinstance(answer, OSError) for answer in own.values()):
                    continue  # It is leaving. If not, it is asked again.
                if fault := _difference(own.get):
                    faults.append(f"worker {worker} {fault}")
                self.passed.add(worker)
        if faults:
            raise InputError(
                f"{self.client.scheduler.address}: the scheduler and every worker need this machine's fishstate "
                f"({__version__}), but {'; '.join(faults)}. Install it there from the same source, and restart them."
            )


def _difference(ask: Callable[[str], Any]) -> str:
    """How another machine's fishstate differs from this one, if it does."""
    version, source = map(ask, _ASKED)
    if isinstance(version, Exception):
        return "has none"
    if version != __version__:
        return f"has {version}"
    if isinstance(source, ImportError):
        return f"cannot load it ({source})"
    return "" if source == SOURCE else "has other code under the same version"


def run_each[K, R](
    function: Callable[..., R],
    jobs: Iterable[tuple[K, tuple]],
    scheduler: str | None = None,
    workers: int | None = None,
) -> Iterator[tuple[K, R | Exception]]:
    """For each `(key, arguments)`, the key with `function(*arguments)` or its error, in order of finishing.

    Arguments and results travel over the connection, so no disk need be shared. Only a few jobs are in flight
    at once, so memory does not grow with their number. A job whose worker dies is run again elsewhere.
    """
    from distributed import as_completed
    from distributed.protocol.pickle import dumps

    waiting = iter(jobs)
    upcoming = list(islice(waiting, 1))
    if not upcoming:
        return
    with _client(scheduler, workers) as client:
        roll_call = None if scheduler is None else _RollCall(client)
        keys: dict[Any, K] = {}
        running = as_completed(loop=client.loop)
        while True:
            room = 3 * max(sum(client.nthreads().values()), 2) - len(keys)
            for key, arguments in [*upcoming, *islice(waiting, max(room, 0))]:
                future = client.submit(pickle.loads, dumps(_Call(function, arguments)), pure=False)
                keys[future] = key
                running.add(future)
            upcoming = []
            if not keys:
                return
            future = next(running)
            if roll_call:
                roll_call.check()  # A worker that joined late may have run this job.
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield keys.pop(future), result


class _Call:
    """Unpickling this makes the call, so a job travels as plain bytes.

    Dask then neither searches the arguments for tasks nor rebuilds their dataclasses, and a worker that cannot
    import the function reports an error, where it would otherwise drop its connection.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self.parts = function, arguments

    def __reduce__(self) -> tuple:
        return self.parts
