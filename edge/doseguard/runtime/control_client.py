"""The other end of the control socket."""

import argparse
import json
import socket
from pathlib import Path
from typing import Any

from doseguard.errors import InputError
from doseguard.runtime.control_paths import default_socket_path

ANSWER_S = 10.0
MAX_ANSWER_BYTES = 1_000_000


def add_socket_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--socket",
        type=Path,
        metavar="PATH",
        help="the guard's socket (default: ~/.local/state/doseguard/control.sock)",
    )


def ask(path: Path | None, request: dict[str, Any]) -> dict[str, Any]:
    """Send one line to the live guard, and return its answer."""
    path = path or default_socket_path()
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(ANSWER_S)
        try:
            connection.connect(str(path))
        except (FileNotFoundError, ConnectionRefusedError):
            raise InputError("no guard is running here; start `doseguard run`", path) from None
        except PermissionError:
            raise InputError("only the account that runs the guard may use this", path) from None
        except OSError as error:
            raise InputError(f"cannot connect: {error.strerror or error}", path) from None
        try:
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as answers:
                answer = dict(json.loads(answers.readline(MAX_ANSWER_BYTES)))
        except (OSError, ValueError, TypeError):
            raise InputError("the guard gave no answer, but may have heard", path) from None
    if answer.get("type") == "error":
        raise InputError(str(answer["message"]))
    return answer
