"""Pairing through an agent of our own, since bleak registers none and a passkey needs one."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass

from dbus_fast import DBusError
from dbus_fast.annotations import DBusObjectPath, DBusUInt32
from dbus_fast.service import ServiceInterface, dbus_method

from doseguard.links.base import LinkError
from doseguard.links.ble.bluez import ADAPTER, DEVICE, BlueZ, KnownDevice, bounded, open_bluez
from doseguard.links.ble.bonds import claim, record_bond
from doseguard.links.ble.discovery import find

AGENT_PATH = "/org/doseguard/agent"
PAIRING_S = 90.0
#: Gets the six digits that the device shows; None if the user gives up.
AskPasskey = Callable[[], Awaitable[int | None]]


@dataclass(frozen=True)
class Bond:
    #: The device's lasting address, which can differ from the one that it advertised.
    address: str
    authenticated: bool


class PasskeyAgent(ServiceInterface):
    """Answers BlueZ for one device only, and notes whether a passkey was asked for."""

    def __init__(self, device_path: str, ask_passkey: AskPasskey) -> None:
        super().__init__("org.bluez.Agent1")
        self.used_passkey = False
        self._device_path = device_path
        self._ask_passkey = ask_passkey

    @dbus_method(name="RequestPasskey")
    async def request_passkey(self, device: DBusObjectPath) -> DBusUInt32:
        self._require_ours(device)
        passkey = await self._ask_passkey()
        if passkey is None:
            raise DBusError("org.bluez.Error.Canceled", "no passkey was given")
        self.used_passkey = True
        return passkey

    @dbus_method(name="RequestAuthorization")
    def request_authorization(self, device: DBusObjectPath) -> None:
        self._require_ours(device)

    @dbus_method(name="Cancel")
    def cancel(self) -> None:
        """BlueZ gave up. The call to Pair reports why."""

    def _require_ours(self, device: str) -> None:
        if device != self._device_path:
            raise DBusError("org.bluez.Error.Rejected", "not the device that the user named")


async def pair(address: str, ask_passkey: AskPasskey) -> Bond:
    """Make a new bond. One that exists is dropped first, as nobody can tell how it was made."""
    async with _alone_with(address) as bluez:
        await _forget(bluez, address)
        bond = await _pair(bluez, await find(bluez, address), ask_passkey)
    record_bond(bond.address, bond.authenticated)
    return bond


async def forget(address: str) -> bool:
    """Drop a bond. False if there was none."""
    async with _alone_with(address) as bluez:
        return await _forget(bluez, address)


@asynccontextmanager
async def _alone_with(address: str) -> AsyncIterator[BlueZ]:
    async with bounded(PAIRING_S, "pairing"), open_bluez() as bluez:
        with claim(address) or nullcontext():
            yield bluez


async def _forget(bluez: BlueZ, address: str) -> bool:
    record_bond(address, authenticated=False)
    device = await bluez.device(address)
    if device is None or not device.paired:
        return False
    await bluez.call(device.properties["Adapter"], ADAPTER, "RemoveDevice", "o", device.path)
    return True


async def _pair(bluez: BlueZ, device: KnownDevice, ask_passkey: AskPasskey) -> Bond:
    agent = PasskeyAgent(device.path, ask_passkey)
    bluez.bus.export(AGENT_PATH, agent)
    # BlueZ asks the agent of the connection that calls Pair, so both go over this one. A
    # keyboard makes every device with a display, or a printed code, pair by passkey.
    await bluez.call(
        "/org/bluez", "org.bluez.AgentManager1", "RegisterAgent", "os", AGENT_PATH, "KeyboardOnly"
    )
    await bluez.call(device.path, DEVICE, "Pair")
    paired = KnownDevice(device.path, (await bluez.objects(DEVICE))[device.path])
    if paired.properties["Connected"]:
        await bluez.call(device.path, DEVICE, "Disconnect")
    if not paired.paired:
        raise LinkError("the device paired, but keeps no bond")
    return Bond(paired.properties["Address"], agent.used_passkey)
