"""Timing the `fishstate` command as a user runs it."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil


def timed_command(*arguments: Any, cache: Path) -> tuple[float, float]:
    """Elapsed seconds, and the peak of the summed resident memory of its processes in GB."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "fishstate", *map(str, arguments)]
    environment = os.environ | {"FISHSTATE_CACHE": str(cache)}
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while arguments[0] == "assess" and process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        time.sleep(0.1)
    if process.wait():
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, peak / 1e9
