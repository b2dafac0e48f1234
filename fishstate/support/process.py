"""Settings for a process that is fishstate's own: the command, or one that it starts. Never for a user's Python."""

import atexit
import gc


def collect_seldom() -> None:
    """The scientific libraries load a million objects that last to the end, and each full collection walks them all."""
    gc.set_threshold(50_000, 10, 10)
    atexit.register(gc.freeze)  # The last collections, on the way out, then have nothing to do.
