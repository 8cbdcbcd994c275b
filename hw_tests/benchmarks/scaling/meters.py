"""CPU time, peak memory and the longest silence, of a command or of a request to a server."""

import json
import os
import re
import subprocess
import sys
import termios
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import psutil

DOSEGUARD = [sys.executable, "-m", "doseguard"]
LAUNCHER = [sys.executable, "-S", Path(__file__).with_name("launcher.py")]


@dataclass
class Used:
    cpu_s: float = 0.0
    peak_mb: float = 0.0
    silent_s: float = 0.0


def command(words, folder, stdin):
    """A busy machine stretches a silence, so it is scaled by the CPU's share of the wall time."""
    result, heard_s, said = folder / "used.json", [time.monotonic()], b""
    screen, terminal = os.openpty()  # so that it shows the progress that a person would see
    termios.tcsetwinsize(terminal, (40, 100))
    ends = {"stdin": stdin, "stdout": terminal, "stderr": terminal}
    with subprocess.Popen([*LAUNCHER, result, *DOSEGUARD, *words], cwd=folder, **ends):
        os.close(terminal)
        with suppress(OSError):  # which is how a terminal ends
            while chunk := os.read(screen, 65536):
                heard_s.append(time.monotonic())
                said = (said + chunk)[-2000:]
    os.close(screen)
    heard_s.append(time.monotonic())
    used = json.loads(result.read_text())
    # Status 1 is a check that found a violation, and so did all its work.
    if used["status"] not in (0, 1) or b"Traceback" in said:
        raise RuntimeError(f"{' '.join(words)} failed:\n{said.decode(errors='replace')}")
    share = min(1, used["cpu_s"] / (heard_s[-1] - heard_s[0]))
    return Used(used["cpu_s"], used["peak_mb"], share * max(b - a for a, b in pairwise(heard_s)))


@contextmanager
def servers(pids):
    """What these running processes use meanwhile."""
    for pid in pids:
        Path(f"/proc/{pid}/clear_refs").write_text("5")  # starts its peak afresh
    used, before_s = Used(), sum(map(_cpu_s, pids))
    yield used
    used.cpu_s = sum(map(_cpu_s, pids)) - before_s
    used.peak_mb = max(map(_peak_mb, pids), default=0)


def _cpu_s(pid):
    process, clock = psutil.Process(pid), (~pid << 3) | 2  # as clock_getcpuclockid(3) gives it
    ended_s = sum(process.cpu_times()[2:4])
    running_s = sum(sum(child.cpu_times()[:4]) for child in process.children(recursive=True))
    return time.clock_gettime(clock) + ended_s + running_s


def _peak_mb(pid):
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6
    )
