"""A pseudo-terminal that stands in for a USB serial port."""

import os
import tty
from pathlib import Path


class Terminal:
    """The guard opens `path`; the device reads and writes `fd`."""

    def __init__(self, path: Path) -> None:
        # Holding the guard's end open too keeps the device's end from failing between guards.
        self.fd, self._guards_end = os.openpty()
        tty.setraw(self._guards_end)
        os.set_blocking(self.fd, False)
        self.path = path
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self._guards_end))

    @property
    def url(self) -> str:
        return f"serial:{self.path}"

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self.fd)
        os.close(self._guards_end)
