"""One GATT connection through bleak, on which no wait is endless.

Every wait ends in its result or in LinkError: at its deadline, or as soon as the link drops.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from typing import TypeVar

from bleak import BleakClient
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from doseguard.links.base import LinkError
from doseguard.links.ble.bluez import DEVICE, open_bluez
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.discovery import find

Value = TypeVar("Value")
OPERATION_S = 4.0
CONNECT_S = 15.0
DISCONNECT_S = 2.5
#: What BlueZ answers for ever, once it has lost track of a link that the kernel still holds.
LOST_LINK = "[org.bluez.Error.Failed] Input/output error"


class NoAnswer(LinkError):
    """A deadline passed on a link that still seems to be up."""


class Connection:
    def __init__(self, address: str) -> None:
        self.address = address
        self._client: BleakClient | None = None
        self._held = AsyncExitStack()
        self._dropped: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def open(self, bonded: bool) -> None:
        """Connect, but if `bonded` only to a device that has been paired."""
        bluez = await self._held.enter_async_context(open_bluez())
        await bluez.when_gone(lambda: self._on_dropped(None))
        device = await (bluez.device(self.address) if bonded else find(bluez, self.address))
        if device is None or (bonded and not device.paired):
            raise LinkError(f"not paired; run `doseguard pair {self.address}`")
        if device.properties["Connected"]:
            # BlueZ keeps the link of a process that was killed. Its counters are mid-way,
            # and a procedure may still run on it.
            await self.wait(bluez.call(device.path, DEVICE, "Disconnect"), "disconnecting")
        details = {"path": device.path, "props": device.properties}
        self._client = BleakClient(BLEDevice(self.address, None, details), self._on_dropped)
        try:
            await self.wait_up_to(CONNECT_S, self._client.connect(), "connecting")
        except LinkError as error:
            if str(error).endswith(LOST_LINK):
                # Nothing else ends such a link. Whoever connects next switches the adapter on.
                await bluez.power(device.properties["Adapter"], on=False)
            raise

    async def close(self) -> None:
        client, self._client = self._client, None
        self._on_dropped(client)
        await self._held.aclose()
        if client is not None:
            async with asyncio.timeout(DISCONNECT_S):
                with suppress(BleakError):  # BlueZ may be gone
                    await client.disconnect()

    def when_dropped(self, callback: Callable[[], None]) -> None:
        self._dropped.add_done_callback(lambda _: callback())

    def offers(self, characteristic: Characteristic) -> bool:
        return self._open_client().services.get_characteristic(characteristic.uuid) is not None

    async def read(self, characteristic: Characteristic) -> bytes:
        reading = self._open_client().read_gatt_char(characteristic.uuid)
        return bytes(await self.wait(reading, f"reading {characteristic.label}"))

    async def write(self, characteristic: Characteristic, value: bytes) -> None:
        writing = self._open_client().write_gatt_char(characteristic.uuid, value, response=True)
        await self.wait(writing, f"writing {characteristic.label}")

    async def subscribe(
        self, characteristic: Characteristic, receive: Callable[[bytes], None]
    ) -> None:
        """Never `read` it afterwards: BlueZ reports a read to subscribers too."""
        subscribing = self._open_client().start_notify(
            characteristic.uuid, lambda _, value: receive(bytes(value))
        )
        await self.wait(subscribing, f"subscribing to {characteristic.label}")

    async def wait(self, work: Awaitable[Value], doing: str) -> Value:
        return await self.wait_up_to(OPERATION_S, work, doing)

    async def wait_up_to(self, seconds: float | None, work: Awaitable[Value], doing: str) -> Value:
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait(
                (task, self._dropped), timeout=seconds, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            # Not awaited: bleak's own cleaning up can hang, too.
            unfinished = task.cancel()
            task.add_done_callback(discard_outcome)
        if unfinished and self._dropped.done():
            raise LinkError(f"the link dropped while {doing}")
        if unfinished:
            raise NoAnswer(f"no answer in {seconds:g} s while {doing}")
        try:
            return task.result()
        except (BleakError, OSError, EOFError) as error:
            raise LinkError(f"{doing} failed: {str(error) or type(error).__name__}") from error

    def _open_client(self) -> BleakClient:
        if self._client is None or self._dropped.done():
            raise LinkError("the link dropped")
        return self._client

    def _on_dropped(self, _client: BleakClient | None) -> None:
        if not self._dropped.done():
            self._dropped.set_result(None)


def discard_outcome(task: "asyncio.Future[Value]") -> None:
    """Keeps asyncio from logging the failure of a task that nobody waits for any more."""
    if not task.cancelled():
        task.exception()
