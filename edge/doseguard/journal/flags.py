"""What the next start must know even if the journal cannot tell it.

Each flag is an empty file, which a full disk still takes. It lies beside the journal or, if that
disk is read-only, in memory, where it outlives the process but not a reboot.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from doseguard.journal.layout import beside, sync_to_disk


class Flag:
    def __init__(self, journal_path: Path, name: str) -> None:
        first = beside(journal_path.resolve(), f".{name}")
        in_memory = Path(os.environ.get("RUNTIME_DIRECTORY") or "/dev/shm")
        digest = hashlib.sha256(os.fsencode(first)).hexdigest()[:32]
        self._places = (first, in_memory / f"doseguard-{digest}")
        self.is_up = any(map(os.path.lexists, self._places))

    def set(self, up: bool) -> None:
        """A failure is not reported. The next call tries again."""
        if up and not any(map(os.path.lexists, self._places)):
            for place in self._places:
                with suppress(OSError):
                    place.touch(0o600, exist_ok=False)
                    sync_to_disk(place.parent)
                    break
        elif self.is_up and not up:
            for place in self._places:
                with suppress(OSError):
                    place.unlink()
        self.is_up = up or (self.is_up and any(map(os.path.lexists, self._places)))
