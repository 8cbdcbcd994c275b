"""Runs a command, and writes what it and all its children used to a file, as JSON.

Linux counts a parent's memory in its child's peak, so the parent is this small program.
"""

import ctypes
import json
import os
import sys
from contextlib import suppress

PR_SET_CHILD_SUBREAPER = 36


def main(result, *command):
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1)  # so that orphaned workers count too
    started = os.posix_spawn(command[0], command, os.environ)
    used = {"cpu_s": 0.0, "peak_mb": 0.0}
    with suppress(ChildProcessError):
        while True:
            pid, status, usage = os.wait4(-1, 0)
            used["cpu_s"] += usage.ru_utime + usage.ru_stime
            used["peak_mb"] = max(used["peak_mb"], usage.ru_maxrss * 1024 / 1e6)
            if pid == started:
                used["status"] = os.waitstatus_to_exitcode(status)
    with open(result, "w") as file:  # noqa: PTH123
        json.dump(used, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
