"""What the next start must know even if the journal cannot tell it.

Each flag is an empty file, which a full disk still takes. It lies beside the journal or, if that
disk is read-only, in the account's own folder, which may be on another. Failing both it lies in
memory, where it outlives the process but not a reboot: `RunningMark` is for that case.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from doseguard.basics.folders import state_folder
from doseguard.basics.textfile import sync_to_disk, write_atomic
from doseguard.errors import InputError
from doseguard.journal.layout import beside


class Flag:
    def __init__(self, journal_path: Path, name: str) -> None:
        first = beside(journal_path.resolve(), f".{name}")
        in_memory = Path(os.environ.get("RUNTIME_DIRECTORY") or "/dev/shm")
        digest = hashlib.sha256(os.fsencode(first)).hexdigest()[:32]
        name = f"doseguard-{digest}"
        self._places = [first, in_memory / name]
        with suppress(RuntimeError):  # an account may have no home
            self._places.insert(1, state_folder() / name)
        self.is_up = any(map(os.path.lexists, self._places))

    def set(self, up: bool) -> None:
        """A failure is not reported. The next call tries again."""
        if up and not any(map(os.path.lexists, self._places)):
            for place in self._places:
                with suppress(OSError):
                    if place not in (self._places[0], self._places[-1]):
                        place.parent.mkdir(0o700, parents=True, exist_ok=True)
                    place.touch(0o600, exist_ok=False)
                    sync_to_disk(place.parent)
                    break
        elif self.is_up and not up:
            for place in self._places:
                with suppress(OSError):
                    place.unlink()
        self.is_up = up or (self.is_up and any(map(os.path.lexists, self._places)))


class RunningMark:
    """A file that names the boot in which a guard has the journal open.

    One from another boot shows a guard that could not close it. The power failed, or the disk had
    become read-only, and nothing that is left can tell the two apart.
    """

    def __init__(self, journal_path: Path, boot_id_path: Path) -> None:
        self._path, self._boot = beside(journal_path.resolve(), ".running"), b""
        self.is_of_another_boot = False
        with suppress(OSError):
            self._boot = boot_id_path.read_bytes()
            self.is_of_another_boot = self._path.read_bytes() != self._boot

    def put_up(self) -> None:
        with suppress(InputError):
            write_atomic(self._path, self._boot, 0o600)

    def take_down(self) -> None:
        with suppress(OSError):
            self._path.unlink()
