"""Running many independent jobs on Dask distributed."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from fishstate.compiler.binding import thread_count
from fishstate.support.errors import InputError

# Dask keeps up to an hour of samples and events for a dashboard that is not served, and memory grows with them.
_SHORT_LOGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.log-length": 50,
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.system-monitor.log-length": 10,
}


@contextmanager
def _client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_SHORT_LOGS))
            # One job to a core, so each job keeps to one thread. Nothing listens beyond this machine.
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
        yield stack.enter_context(client)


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

    waiting = iter(jobs)
    upcoming = list(islice(waiting, 1))
    if not upcoming:
        return
    with _client(scheduler, workers) as client:
        keys: dict[Any, K] = {}
        running = as_completed(loop=client.loop)
        while True:
            room = 3 * max(sum(client.nthreads().values()), 2) - len(keys)
            for key, arguments in [*upcoming, *islice(waiting, max(room, 0))]:
                future = client.submit(_call, function, _Opaque(arguments), pure=False)
                keys[future] = key
                running.add(future)
            upcoming = []
            if not keys:
                return
            future = next(running)
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield keys.pop(future), result


class _Opaque:
    """Keeps Dask from searching the arguments for tasks, and from rebuilding their dataclasses."""

    def __init__(self, arguments: tuple) -> None:
        self.arguments = arguments


def _call[R](function: Callable[..., R], wrapped: _Opaque) -> R:
    return function(*wrapped.arguments)
