"""Running a process while watching its memory. Linux only."""

import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple


class Run(NamedTuple):
    seconds: float
    peak_mib: float
    """Of the process and its children, mapped files aside."""
    cpu_seconds: float


def _anonymous_kib(process: int) -> int:
    with suppress(OSError, IndexError):
        own = int(Path(f"/proc/{process}/status").read_text("utf-8").split("RssAnon:")[1].split()[0])
        children = Path(f"/proc/{process}/task/{process}/children").read_text("utf-8").split()
        return own + sum(_anonymous_kib(int(child)) for child in children)
    return 0


def _cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def watch(command: list[Any], **options: Any) -> Run:
    start, peak, cpu_at_start = time.perf_counter(), 0, _cpu_seconds_of_children()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    ) as process:
        while process.poll() is None:
            peak = max(peak, _anonymous_kib(process.pid))
            time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Run(time.perf_counter() - start, peak / 1024, _cpu_seconds_of_children() - cpu_at_start)
