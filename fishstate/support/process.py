"""Settings for a process that is fishstate's own: the command, or one that it starts. Never for a user's Python."""

import atexit
import gc
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


def collect_seldom() -> None:
    """The scientific libraries load a million objects that last to the end, and each full collection walks them all."""
    gc.set_threshold(50_000, 10, 10)
    atexit.register(gc.freeze)  # The last collections, on the way out, then have nothing to do.


def serve_parent() -> None:
    """Settle a process that was started to help. Ctrl-C is for its parent, and it ends however that one ends."""
    from multiprocessing import parent_process

    def end_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    collect_seldom()


@contextmanager
def starting_helpers() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Processes that it starts inherit that, and so are deaf from the first."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it lifts the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
