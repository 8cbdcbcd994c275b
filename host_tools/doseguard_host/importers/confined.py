"""Work on files that anyone may have made, in a child process that can fail without harm."""

import faulthandler
import gc
import math
import os
import pickle
import resource
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NoReturn, TypeVar

from doseguard.errors import InputError

Result = TypeVar("Result")

# Both caps grow with the size on disk, which a file that unpacks to a flood does not have.
LEAST_MEMORY_BYTES, MEMORY_PER_BYTE = 800_000_000, 2
LEAST_CPU_S, CPU_S_PER_MB, MOST_CPU_S = 3, 15, 900
_WAITING_S = 600  # beyond the CPU time, for a busy machine or a pipe that stays silent
_PIPE_BYTES = 50_000_000  # a pipe's size is unknown


def confined(work: Callable[[], Result], paths: Sequence[Path]) -> Result:
    """What `work` returns or raises. An InputError if it outgrows the caps for these files."""
    size = sum(map(_size, paths))
    memory_bytes = LEAST_MEMORY_BYTES + MEMORY_PER_BYTE * size
    cpu_s = min(math.ceil(LEAST_CPU_S + CPU_S_PER_MB * size / 1e6), MOST_CPU_S)
    with tempfile.TemporaryFile() as answer:
        # A fork starts in milliseconds, and shares the pipes and folder that the paths may name.
        if (child := os.fork()) == 0:
            _serve(work, answer, memory_bytes, cpu_s)
        status = _wait(child)
        if status == 0:
            answer.seek(0)
            outcome: Result | Exception = pickle.load(answer)
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
    slow = -status in (signal.SIGXCPU, signal.SIGALRM)
    need = f"{cpu_s} seconds" if slow else "the memory allowed"
    raise InputError(
        f"takes more than {need} to read. If it is a real export, unpack it, save it as CSV "
        "without its empty rows and columns, or split it by time",
        ", ".join(map(str, paths[:3])) + ", …" * (len(paths) > 3),
    )


def _size(path: Path) -> int:
    if path.is_dir():
        return sum(each.stat().st_size for each in path.rglob("*") if each.is_file())
    return path.stat().st_size if path.is_file() else _PIPE_BYTES


def _wait(child: int) -> int:
    try:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except KeyboardInterrupt:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        raise


def _serve(
    work: Callable[[], object], answer: IO[bytes], memory_bytes: int, cpu_s: int
) -> NoReturn:
    """The child never returns into its parent's code, and runs none of its clean-up."""
    status = 1
    try:
        _limit(memory_bytes, cpu_s)
        try:
            outcome = work()
        except MemoryError:
            raise
        except InputError as error:
            outcome = error
        except Exception as error:
            error.add_note(traceback.format_exc())
            outcome = error
        pickle.dump(outcome, answer, pickle.HIGHEST_PROTOCOL)
        answer.flush()
        status = 0
    finally:
        os._exit(status)


def _limit(memory_bytes: int, cpu_s: int) -> None:
    gc.disable()  # It would finalise the parent's garbage, such as connections to a database.
    faulthandler.disable()
    # Progress still shows, but not a library's last words on running out of memory.
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGALRM, signal.SIGXCPU, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(cpu_s + _WAITING_S)
    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: cpu_s}
    with suppress(FileNotFoundError):  # Only Linux says what is in use, and enforces the cap.
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        limits[resource.RLIMIT_AS] = pages * resource.getpagesize() + memory_bytes
    for kind, most in limits.items():
        soft, hard = resource.getrlimit(kind)
        resource.setrlimit(
            kind, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard)
        )
