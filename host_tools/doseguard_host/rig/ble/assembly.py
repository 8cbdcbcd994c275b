"""Puts the peripherals on radios: virtual ones behind a private BlueZ, or USB dongles."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime
from tempfile import TemporaryDirectory

from bumble.controller import Controller
from bumble.device import Device
from bumble.hci import Address
from bumble.host import Host
from bumble.keys import MemoryKeyStore
from bumble.link import LocalLink
from bumble.transport import open_transport
from bumble.transport.common import AsyncPipeSink

from doseguard.errors import InputError
from doseguard.events import Event, Glucose, Vital
from doseguard_host.rig.ble.peripheral import Peripheral
from doseguard_host.rig.ble.private_bus import private_bus
from doseguard_host.rig.ble.pump import InsulinPump
from doseguard_host.rig.ble.sensor import Sensor
from doseguard_host.rig.ble.virtual_bluez import virtual_bluez
from doseguard_host.rig.ble.wearable import Wearable
from doseguard_host.rig.pump import MeteredPump

# Static random addresses, which no maker owns.
ADDRESSES = {
    "central": "F0:D0:5E:00:00:01",
    "cgm": "F0:D0:5E:00:00:02",
    "vitals": "F0:D0:5E:00:00:03",
    "pump": "F0:D0:5E:00:00:04",
}


@dataclass
class BluetoothRig:
    sensor: Sensor | None = None
    wearable: Wearable | None = None
    pump: InsulinPump | None = None
    #: What `doseguard pair` and `doseguard run` need in their environment to see the rig.
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def devices(self) -> dict[str, Peripheral]:
        present = {"cgm": self.sensor, "vitals": self.wearable, "pump": self.pump}
        return {role: device for role, device in present.items() if device is not None}

    @property
    def urls(self) -> dict[str, str]:
        return {role: f"ble:{device.address}" for role, device in self.devices.items()}

    @property
    def pair_commands(self) -> list[list[str]]:
        return [
            ["doseguard", "pair", device.address, "--passkey", str(device.passkey)]
            for device in self.devices.values()
            if device.passkey is not None
        ]

    async def publish(self, sample: Event) -> int:
        if isinstance(sample, Glucose) and self.sensor:
            return await self.sensor.publish(sample)
        if isinstance(sample, Vital) and self.wearable:
            return await self.wearable.publish(sample)
        return 0


@asynccontextmanager
async def bluetooth_rig(
    now: Callable[[], datetime],
    *,
    cgm: bool = True,
    vitals: bool = False,
    pump: MeteredPump | None = None,
    dongles: Sequence[str] = (),
) -> AsyncIterator[BluetoothRig]:
    """`dongles` are bumble transports such as "usb:0": one for each of cgm, vitals and pump."""
    roles = [role for role, on in (("cgm", cgm), ("vitals", vitals), ("pump", pump)) if on]
    if dongles and len(dongles) != len(roles):
        raise InputError(f"give one for each Bluetooth device: {', '.join(roles)}", "--dongle")
    rig = BluetoothRig()
    async with AsyncExitStack() as stack:
        if dongles:
            pairs = zip(roles, dongles, strict=True)
            radios = {role: await _on_dongle(role, dongle, stack) for role, dongle in pairs}
        else:
            radios = await _on_virtual_link(roles, rig.environment, stack)
        rig.sensor = Sensor(radios["cgm"], now) if cgm else None
        rig.wearable = Wearable(radios["vitals"]) if vitals else None
        rig.pump = InsulinPump(radios["pump"], pump) if pump else None
        for device in rig.devices.values():
            await device.start()
            stack.push_async_callback(device.go_away)
        yield rig


async def _on_dongle(role: str, dongle: str, stack: AsyncExitStack) -> Device:
    try:
        transport = await stack.enter_async_context(await open_transport(dongle))
    except Exception as error:  # each kind of transport has errors of its own
        raise InputError(f"cannot open {dongle!r}: {error}", "--dongle") from None
    return Device.with_hci(role, Address(ADDRESSES[role]), transport.source, transport.sink)


async def _on_virtual_link(
    roles: Sequence[str], environment: dict[str, str], stack: AsyncExitStack
) -> dict[str, Device]:
    link = LocalLink()  # type: ignore[no-untyped-call]
    radios = {}
    for role in ("central", *roles):
        controller = Controller(role, link=link)
        host = Host(controller, AsyncPipeSink(controller))
        radios[role] = Device(role, Address(ADDRESSES[role]), host=host)
    central = radios.pop("central")
    central.keystore = MemoryKeyStore()
    await central.power_on()
    bus_address = environment["DBUS_SYSTEM_BUS_ADDRESS"] = await stack.enter_async_context(
        private_bus()
    )
    # Virtual bonds end with the rig, so the notes on them stay out of the user's own.
    environment["XDG_STATE_HOME"] = stack.enter_context(TemporaryDirectory(prefix="doseguard-"))
    await stack.enter_async_context(virtual_bluez(bus_address, central))
    return radios
