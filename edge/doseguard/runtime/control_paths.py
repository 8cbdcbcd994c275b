"""Where one account's guard keeps its socket and its notes on bonds."""

import os
from pathlib import Path

from doseguard.errors import InputError


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "doseguard"


def default_socket_path() -> Path:
    return state_folder() / "control.sock"


def wearer_socket_path(control_path: Path | None) -> Path:
    """The wearer's own channel lies beside the controller's socket."""
    return Path(f"{control_path or default_socket_path()}.wearer")


def make_private_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make this folder: {error.strerror}", str(folder)) from None
