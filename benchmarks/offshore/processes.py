"""What commands cost. Memory and processor time are read from Linux's /proc."""

import os
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from app.settings import Settings
from benchmarks.installation import Process

LOOK_SECONDS = 0.05


@dataclass(frozen=True)
class Cost:
    seconds: float  # elapsed, from the start of the interpreter to its end
    megabytes: list[float]  # the peak of each process, largest first


def run_command(settings: Settings, *arguments: object) -> Cost:
    with Process(settings, *arguments) as command:
        cost = watch(command.process)
        if command.process.returncode:
            raise RuntimeError(f"`rotorwatch {arguments[0]}` has failed:\n{command.output}")
    return cost


def watch(process: subprocess.Popen[bytes]) -> Cost:
    """Waits for a process that has just been started."""
    began, peaks = time.perf_counter(), {}
    with ThreadPoolExecutor(1) as waiter:
        ended = waiter.submit(lambda: (process.wait(), time.perf_counter())[1])
        while not ended.done():
            time.sleep(LOOK_SECONDS)
            for pid in _family(process.pid):
                # Unlike getrusage, this leaves out the memory of the process that started it.
                if peak := re.search(r"VmHWM:\s*(\d+)", _read(pid, "status")):
                    peaks[pid] = int(peak[1]) * 1024 / 1e6
    return Cost(ended.result() - began, sorted(peaks.values(), reverse=True))


def processor_seconds(pid: int) -> float:
    """Of a process and its living descendants. A busy machine does not stretch these as it does the clock."""
    fields = [_read(each, "stat").rpartition(")")[2].split() for each in _family(pid)]
    return sum(int(each[11]) + int(each[12]) for each in fields if each) / os.sysconf("SC_CLK_TCK")


def proportional_megabytes(pid: int) -> float:
    """Of a process and its living descendants, counting once what they share."""
    sizes = (re.search(r"Pss:\s*(\d+)", _read(each, "smaps_rollup")) for each in _family(pid))
    return sum(int(size[1]) for size in sizes if size) * 1024 / 1e6


def _family(pid: int) -> list[int]:
    children = []
    with suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            children += _read(pid, f"task/{thread.name}/children").split()
    return [pid, *(member for child in children for member in _family(int(child)))]


def _read(pid: int, name: str) -> str:
    """Empty once the process has ended."""
    try:
        return Path(f"/proc/{pid}/{name}").read_text()
    except OSError:
        return ""
