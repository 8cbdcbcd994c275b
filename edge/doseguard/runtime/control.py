"""The local socket on which a controller, `status` and `enter` reach the live guard.

It speaks the JSON lines of `run --stdio`: one line in, one line out. The runtime carries each
decision out itself, so a client only reads it.
"""

import asyncio
import fcntl
import json
import logging
import os
import socket
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.event_json import MAX_LINE_BYTES, load_line
from doseguard.events import Event
from doseguard.runtime.control_paths import default_socket_path, make_private_folder
from doseguard.runtime.control_status import StatusBoard
from doseguard.runtime.services import Runtime, Service

MAX_CLIENTS = 16
UNREAD_S = 30.0
RETRY_S = 30.0
# What the guard knows of the pump and of its own health comes from its links alone.
LINKS_ONLY = ("delivered", "pump", "fault", "restart")
OF_THE_PUMP = ("id", "basal_u_per_h", "minutes")
log = logging.getLogger(__name__)


class ControlSocket(Service):
    def __init__(self, path: Path | None = None) -> None:
        """A path that the user named must work now. The default one is waited for."""
        self._path = path or default_socket_path()
        self._board = StatusBoard()
        self._clients: set[asyncio.Task[None]] = set()
        if path is not None:
            with _listening(path):
                pass

    def decided(self, event: Event, decision: Decision) -> None:
        self._board.add(event, decision)

    async def run(self, runtime: Runtime) -> None:
        with ExitStack() as stack:
            listener = await self._listen_when_free(stack)

            def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                client = asyncio.create_task(self._serve(runtime, reader, writer))
                self._clients.add(client)
                client.add_done_callback(self._clients.discard)

            server = await asyncio.start_unix_server(accept, sock=listener, limit=MAX_LINE_BYTES)
            try:
                await asyncio.Event().wait()
            finally:
                server.close()
                for client in self._clients:
                    client.cancel()

    async def _listen_when_free(self, stack: ExitStack) -> socket.socket:
        warned = False
        while True:
            try:
                make_private_folder(self._path.parent)
                return stack.enter_context(_listening(self._path))
            except InputError as error:
                if not warned:
                    log.warning("%s; name another with --socket. The guard goes on.", error)
                warned = True
                await asyncio.sleep(RETRY_S)

    async def _serve(
        self, runtime: Runtime, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        try:
            if len(self._clients) > MAX_CLIENTS:
                await _send(writer, _error(0, f"more than {MAX_CLIENTS} clients are connected"))
                return
            number = 0
            while (line := await _next_line(reader)) != b"":
                number += 1
                if line is None or line.strip():
                    await _send(writer, self._answer(runtime, line, number))
                await asyncio.sleep(0)  # a flood of lines must not starve the links
        except (ConnectionError, TimeoutError):
            pass  # the client has gone, or has stopped reading
        finally:
            writer.close()

    def _answer(self, runtime: Runtime, line: bytes | None, number: int) -> dict[str, Any]:
        if line is None:
            return _error(number, f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        try:
            text = line.decode()
            document = load_line(text)
        except UnicodeDecodeError:
            return _error(number, "the line is not UTF-8")
        except InputError as error:
            return _error(number, error.cause)
        kind = str(document.get("type")).lower() if isinstance(document, dict) else ""
        if kind == "status":
            return self._board.report(runtime)
        if kind == "delivered" and document.keys().isdisjoint(OF_THE_PUMP):
            # Insulin from elsewhere, such as a pen. It must never replace a record of the pump's.
            if isinstance(record := document.get("pump_id"), str | int):
                text = json.dumps(document | {"pump_id": f"socket:{record}"})
        elif kind in LINKS_ONLY:
            echo = {"id": document["id"]} if isinstance(document.get("id"), str) else {}
            return _error(number, f'on live links, only the links report "{kind}"') | echo
        return runtime.submit_line(text, number)


def _error(number: int, message: str) -> dict[str, Any]:
    return {"type": "error", "line": number, "message": message}


async def _send(writer: asyncio.StreamWriter, answer: dict[str, Any]) -> None:
    writer.write(json.dumps(answer).encode() + b"\n")
    async with asyncio.timeout(UNREAD_S):
        await writer.drain()


async def _next_line(reader: asyncio.StreamReader) -> bytes | None:
    """A line; None for one that is too long; empty at the end."""
    too_long = False
    while True:
        try:
            line = await reader.readuntil(b"\n")
        except asyncio.IncompleteReadError as end:
            line = end.partial  # if it was cut short, it is no JSON
        except asyncio.LimitOverrunError as overrun:
            await reader.readexactly(overrun.consumed)
            too_long = True
            continue
        return None if too_long else line


@contextmanager
def _listening(path: Path) -> Iterator[socket.socket]:
    with ExitStack() as stack:
        try:
            if path.exists() and not stat.S_ISSOCK(path.lstat().st_mode):
                raise InputError("this exists, and is not a socket", path)
            lock = os.open(f"{path}.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink(missing_ok=True)  # left by a guard that was killed
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(str(path))
            # Nobody can connect before `listen`, so the mode is right from the first moment.
            path.chmod(0o600)
            listener.listen()
        except BlockingIOError:
            raise InputError("another guard is using this socket", path) from None
        except OSError as error:
            raise InputError(f"cannot listen here: {error.strerror or error}", path) from None
        try:
            yield listener
        finally:
            with suppress(OSError):
                path.unlink()
