"""A second process for `assess`, which loads the plotting libraries while the first one fits."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from fishstate.support.process import serve_parent, starting_helpers

if TYPE_CHECKING:
    from concurrent.futures import Executor


def _load() -> None:
    for module in ("fishstate.plots", "fishstate.diagnostics", "fishstate.report", "arviz_plots"):
        import_module(module)


@contextmanager
def second_process() -> Iterator[Executor | None]:
    """None on a single core, where it could only get in the way."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    from fishstate.compiler.binding import thread_count

    if thread_count() < 2:
        yield None
        return
    earlier = set(multiprocessing.active_children())
    with starting_helpers():
        executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=serve_parent)
        executor.submit(_load)
    ours = set(multiprocessing.active_children()) - earlier
    try:
        yield executor
    finally:
        # It writes nothing that matters, so there is no reason to wait for it.
        for process in ours:
            process.terminate()
        executor.shutdown(cancel_futures=True)
