"""Which bonds came from pairing with a passkey.

BlueZ keeps the keys, but does not tell its clients how a bond was made. `doseguard pair` sees
that as it happens, and writes it down here for the pump driver.
"""

import json
from pathlib import Path

from doseguard.errors import InputError
from doseguard.runtime.control_paths import make_private_folder, state_folder
from doseguard.textfile import read_text, write_atomic

VERSION = 1
MAX_BYTES = 100_000


def bonds_path() -> Path:
    return state_folder() / "bonds.json"


def authenticated_addresses() -> set[str]:
    path = bonds_path()
    if not path.exists():
        return set()
    try:
        stored = json.loads(read_text(path, MAX_BYTES))
        version = int(stored["version"])
        addresses = set(map(str, stored["authenticated"])) if version <= VERSION else set()
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError("damaged; delete it and pair again", str(path)) from None
    if version > VERSION:
        raise InputError(f"version {version} was written by a newer doseguard", str(path))
    return addresses


def record_bond(address: str, authenticated: bool) -> None:
    addresses = authenticated_addresses() - {address} | ({address} if authenticated else set())
    make_private_folder(bonds_path().parent)
    stored = {"version": VERSION, "authenticated": sorted(addresses)}
    write_atomic(bonds_path(), json.dumps(stored, indent=2).encode())
