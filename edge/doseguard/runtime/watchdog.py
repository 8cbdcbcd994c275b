"""Tells systemd that the guard is alive, so that one that hangs is restarted."""

import asyncio
import os
import socket
from contextlib import suppress
from time import monotonic

from doseguard.decision import Decision
from doseguard.events import Event
from doseguard.runtime.services import Runtime, Service

# The runtime ticks when nothing else happens, so this long without a step means that it is stuck.
STALLED_S = 900.0


class Watchdog(Service):
    """A link that is down is no reason to restart: that would only drain the pump's battery."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._stepped_s = monotonic()

    def decided(self, event: Event, decision: Decision) -> None:
        self._stepped_s = monotonic()

    async def run(self, runtime: Runtime) -> None:
        self._notify("READY=1")
        allowed_us = os.environ.get("WATCHDOG_USEC", "")
        while self._address and allowed_us.isdecimal() and int(allowed_us):
            if monotonic() - self._stepped_s < STALLED_S:
                down = [link.role for link in runtime.links.values() if not link.connected]
                state = f"no link to: {', '.join(down)}" if down else "all links are up"
                self._notify(f"WATCHDOG=1\nSTATUS={state}")
            await asyncio.sleep(int(allowed_us) / 1e6 / 3)
        await asyncio.Event().wait()

    def _notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
