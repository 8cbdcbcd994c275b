"""Making folders, and the one in which an account's guard keeps its socket and its bonds."""

import os
from pathlib import Path

from doseguard.errors import on_os_error


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "doseguard"


def make_folder(folder: Path, mode: int = 0o777) -> None:
    with on_os_error("cannot be made a folder", folder):
        folder.mkdir(mode, parents=True, exist_ok=True)


def make_private_folder(folder: Path) -> None:
    make_folder(folder, 0o700)
