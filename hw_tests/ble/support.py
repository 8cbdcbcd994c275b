"""Real drivers on real bleak, against the rig's peripherals."""

import asyncio
import os
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime
from unittest.mock import patch

from doseguard.events import Glucose
from doseguard.links.base import LinkContext
from doseguard.links.ble.pairing import pair
from doseguard.links.drivers import open_pump, open_source
from doseguard.links.memory import MemoryFile
from doseguard.profile import profile_from_dict
from doseguard_host.rig.ble import bluetooth_rig
from doseguard_host.rig.pump import MeteredPump

START = datetime(2026, 3, 1, 8, tzinfo=UTC)
TABLES = {
    "timezone": "UTC",
    "therapy": {"basal_u_per_h": 1.0, "isf_mgdl_per_u": 45, "carb_ratio_g_per_u": 10},
    "limits": {"max_basal_u_per_h": 3.5, "max_bolus_u": 10, "max_iob_u": 12},
}
PATIENCE_S = 60


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.005)


async def pair_with(device, passkey=None):
    async def shown():
        return passkey or device.passkey

    return await pair(device.address, shown)


def interfere_once(device, characteristic, change, skip=0):
    """Pass one notification or indication through `change`, which loses it by returning None."""
    seen = 0

    def interfere(source, value):
        nonlocal seen
        seen += source is characteristic
        return change(value) if source is characteristic and seen == skip + 1 else value

    device.interfere = interfere


def lose(_value):
    return None


def corrupt(value):
    return value[:2] + bytes([value[2] ^ 0x10]) + value[3:]


class Bench:
    def __init__(self, folder, dongles):
        self.profile = profile_from_dict(TABLES)
        self.meter = MeteredPump(self.profile, START)
        self.events = []
        self.memory_path = folder / "links.json"
        self._dongles = dict(zip(("cgm", "vitals", "pump"), dongles, strict=False))

    def now(self):
        return self.meter.now

    @asynccontextmanager
    async def running(self, *roles, paired=True):
        async with AsyncExitStack() as self._stack:
            self.rig = await self._stack.enter_async_context(
                bluetooth_rig(
                    self.now,
                    cgm="cgm" in roles,
                    vitals="vitals" in roles,
                    pump=self.meter if "pump" in roles else None,
                    dongles=[dongle for role, dongle in self._dongles.items() if role in roles],
                )
            )
            self._stack.enter_context(patch.dict(os.environ, self.rig.environment))
            for device in self.rig.devices.values():
                if paired and device.passkey:
                    await pair_with(device)
            yield self.rig

    def driver(self, role):
        """A new driver, as after a restart: it shares only the file of notes with the last."""
        memory = MemoryFile(self.memory_path).section(role)
        context = LinkContext(self.profile, self.now, self.events.append, memory)
        url = self.rig.urls[role]
        link = open_pump(url, context) if role == "pump" else open_source(role, url, context)
        self._stack.push_async_callback(link.close)
        return link

    async def connected(self, role):
        link = self.driver(role)
        await link.connect()
        return link

    def listening(self, link):
        task = asyncio.create_task(link.listen())
        self._stack.callback(lambda: task.cancel() or task.cancelled() or task.exception())
        return task

    async def wait(self, minutes):
        return await (self.rig.pump or self.meter).run(minutes * 60)

    async def measure(self, *values_mgdl, status="ok"):
        for mgdl in values_mgdl:
            await self.wait(5)
            await self.rig.publish(Glucose(self.now(), mgdl, status=status))

    async def heard(self, count):
        await until(lambda: len(self.events) >= count)
        return self.events
