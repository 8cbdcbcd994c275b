"""Finding devices by their advertisements."""

import asyncio
import logging
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from bleak import BleakScanner

from doseguard.links.base import LinkError
from doseguard.links.ble.bluez import DEVICE, BlueZ, KnownDevice, bounded, open_bluez
from doseguard.links.ble.codecs.uuids import Service

FIND_S = 10.0
ROLES = {
    Service.CONTINUOUS_GLUCOSE: "cgm",
    Service.INSULIN_DELIVERY: "pump",
    Service.HEART_RATE: "vitals",
    Service.BLOOD_PRESSURE: "vitals",
    Service.HEALTH_THERMOMETER: "vitals",
}

# Without bluetoothctl, bleak warns that it cannot tell BlueZ's version. Nobody can act on that.
logging.getLogger("bleak.backends.bluezdbus.version").setLevel(logging.ERROR)

# BlueZ allows each client one discovery at a time, and bleak is one client for each event loop.
_discovery_locks: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakKeyDictionary()


@dataclass(frozen=True)
class Sighting:
    address: str
    name: str
    rssi_dbm: int
    services: list[Service]
    paired: bool

    @property
    def roles(self) -> list[str]:
        return sorted({ROLES[service] for service in self.services})


def printable(name: str) -> str:
    """Anyone in range chooses a name, so it must not reach a terminal as control codes."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)


async def scan(seconds: float) -> list[Sighting]:
    """Every device that advertises meanwhile, the strongest first."""
    async with bounded(seconds + FIND_S, "scanning"), open_bluez() as bluez:
        heard = await BleakScanner.discover(seconds, return_adv=True)
        known = [KnownDevice(*item) for item in (await bluez.objects(DEVICE)).items()]
    paired = {device.properties["Address"] for device in known if device.paired}
    sightings = [
        Sighting(
            address,
            printable(advertised.local_name or ""),
            advertised.rssi,
            [service for service in Service if service.uuid in advertised.service_uuids],
            address in paired,
        )
        for address, (_, advertised) in heard.items()
    ]
    return sorted(sightings, key=lambda sighting: (-sighting.rssi_dbm, sighting.address))


async def find(bluez: BlueZ, address: str) -> KnownDevice:
    """BlueZ's entry for a device, after listening for it if there is none."""
    device = await bluez.device(address)
    if device is None:
        async with _discovery_locks.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
            await BleakScanner.find_device_by_address(address, FIND_S)
        device = await bluez.device(address)
    if device is None:
        raise LinkError(f"{address} is not advertising; is it on, in range and not in use?")
    return device
