"""What the rig's Bluetooth devices share: advertising, pairing, access checks, and ways to fail."""

import asyncio
import secrets
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from bumble import att, gatt
from bumble.core import UUID, AdvertisingData
from bumble.device import Connection, Device
from bumble.keys import MemoryKeyStore
from bumble.pairing import PairingConfig, PairingDelegate

from doseguard.links.ble.codecs.fields import u16
from doseguard.links.ble.codecs.uuids import Characteristic, Service

Properties = gatt.Characteristic.Properties
NO_PROPERTIES = Properties(0)
ADVERTISING_INTERVAL_MS = 50.0
NOT_SUBSCRIBED = 0xFD
PROCEDURE_RUNNING = 0xFE


class Security(IntEnum):
    OPEN = 0
    BONDED = 1
    AUTHENTICATED = 2


@dataclass(frozen=True)
class Access:
    """How one characteristic is used. A control point is written, and indicates its reply."""

    read: Callable[[], bytes] | None = None
    write: Callable[[bytes], None] | None = None
    sends: Properties = NO_PROPERTIES


def pairing_config(delegate: PairingDelegate) -> PairingConfig:
    return PairingConfig(
        mitm=delegate.io_capability != delegate.NO_OUTPUT_NO_INPUT,
        delegate=delegate,
        identity_address_type=PairingConfig.AddressType.RANDOM,
    )


class _Display(PairingDelegate):
    def __init__(self, passkey: int | None) -> None:
        super().__init__(self.NO_OUTPUT_NO_INPUT if passkey is None else self.DISPLAY_OUTPUT_ONLY)
        self._passkey = passkey

    async def generate_passkey(self) -> int:
        return self._passkey or 0


class Peripheral:
    name: str
    security: Security

    def __init__(self, device: Device) -> None:
        self.device = device
        #: None makes it pair by Just Works, like a device with no display.
        self.passkey = 100_000 + secrets.randbelow(900_000) if self.security else None
        #: Changes a notification or indication on its way out, or with None loses it.
        self.interfere: Callable[[Characteristic, bytes], bytes | None] = lambda _, value: value
        #: While this is clear the link stays up, and reads and writes get no answer.
        self.responsive = asyncio.Event()
        self.responsive.set()
        self._connection: Connection | None = None
        self._attributes: dict[Characteristic, gatt.Characteristic[bytes]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._in_range = False
        self._radio_busy = asyncio.Lock()

    @property
    def address(self) -> str:
        return self.device.random_address.to_string(with_type_qualifier=False)

    def services(self) -> Mapping[Service, Mapping[Characteristic, Access]]:
        raise NotImplementedError

    def on_connected(self) -> None:
        """Reset whatever lasts for one connection."""

    async def start(self) -> None:
        services = self.services()
        for service, table in services.items():
            attributes = [self._attribute(*item) for item in table.items()]
            self.device.add_service(gatt.Service(UUID.from_16_bits(service), attributes))
        self.device.advertising_data = _advertisement(self.name, list(services))
        self.device.keystore = MemoryKeyStore()
        self.device.pairing_config_factory = lambda _: pairing_config(_Display(self.passkey))
        self.device.on(self.device.EVENT_CONNECTION, self._on_connection)
        await self.device.power_on()
        await self.come_back()

    async def come_back(self) -> None:
        self._in_range = True
        await self._advertise()

    async def go_away(self) -> None:
        """Out of range, until `come_back`."""
        self._in_range = False
        await self._advertise()
        await self.drop_link()

    async def drop_link(self) -> None:
        if self._connection is not None:
            await self._connection.disconnect()

    def subscribed(self, characteristic: Characteristic) -> bool:
        if self._connection is None:
            return False
        subscriptions = self.device.gatt_server.subscribers.get(self._connection, {})
        return any(subscriptions.get(self._attributes[characteristic].handle, b""))

    async def send(self, characteristic: Characteristic, value: bytes) -> bool:
        """Notify or indicate. False if nobody who may hear it is listening."""
        connection = self._connection
        if not (connection and self.subscribed(characteristic) and await self._trusts(connection)):
            return False
        attribute, sent = self._attributes[characteristic], self.interfere(characteristic, value)
        if sent is not None and attribute.properties & Properties.INDICATE:
            await self.device.indicate_subscriber(connection, attribute, sent)
        elif sent is not None:
            await self.device.notify_subscriber(connection, attribute, sent)
        return True

    def later(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run `work` after the write in hand has been answered, unless the link drops."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def require_subscriptions(self, *characteristics: Characteristic) -> None:
        if not all(map(self.subscribed, characteristics)):
            raise att.ATT_Error(NOT_SUBSCRIBED)

    def _attribute(self, name: Characteristic, access: Access) -> gatt.Characteristic[bytes]:
        async def read(connection: Connection) -> bytes:
            await self._admit(connection)
            if access.read is None:
                raise att.ATT_Error(att.ErrorCode.READ_NOT_PERMITTED)
            return access.read()

        async def write(connection: Connection, value: bytes) -> None:
            await self._admit(connection)
            if access.write is None:
                raise att.ATT_Error(att.ErrorCode.WRITE_NOT_PERMITTED)
            access.write(value)

        properties = access.sends
        properties |= Properties.READ if access.read else 0
        properties |= Properties.WRITE if access.write else 0
        permissions = gatt.Characteristic.READABLE | gatt.Characteristic.WRITEABLE
        value = gatt.CharacteristicValue(read=read, write=write)
        self._attributes[name] = gatt.Characteristic(
            UUID.from_16_bits(name), properties, permissions, value
        )
        return self._attributes[name]

    async def _admit(self, connection: Connection) -> None:
        await self.responsive.wait()
        if connection is not self._connection or not await self._trusts(connection):
            raise att.ATT_Error(att.ErrorCode.INSUFFICIENT_AUTHENTICATION)

    async def _trusts(self, connection: Connection) -> bool:
        # bumble counts any encrypted link as authenticated, so the key itself is asked.
        if self.security is Security.OPEN:
            return True
        assert self.device.keystore is not None
        keys = await self.device.keystore.get(str(connection.peer_address))
        key = keys and (keys.ltk or keys.ltk_central)
        if not (key and connection.is_encrypted):
            return False
        return key.authenticated or self.security is Security.BONDED

    def _on_connection(self, connection: Connection) -> None:
        self._connection = connection
        connection.on(connection.EVENT_DISCONNECTION, self._on_disconnection)
        self.on_connected()

    def _on_disconnection(self, _reason: int) -> None:
        self._connection = None
        for task in self._tasks:
            task.cancel()
        self._readvertising = asyncio.create_task(self._advertise())

    async def _advertise(self) -> None:
        """Advertise exactly while in range and free."""
        async with self._radio_busy:
            await self.device.stop_advertising()
            if self._in_range and self._connection is None:
                await self.device.start_advertising(
                    advertising_interval_min=ADVERTISING_INTERVAL_MS,
                    advertising_interval_max=ADVERTISING_INTERVAL_MS,
                )


def _advertisement(name: str, services: Sequence[Service]) -> bytes:
    kinds = AdvertisingData.Type
    discoverable = AdvertisingData.Flags.LE_GENERAL_DISCOVERABLE_MODE
    fields = [
        (kinds.FLAGS, bytes([discoverable | AdvertisingData.Flags.BR_EDR_NOT_SUPPORTED])),
        (kinds.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, b"".join(map(u16, services))),
        (kinds.COMPLETE_LOCAL_NAME, name.encode()),
    ]
    return bytes(AdvertisingData(fields))
