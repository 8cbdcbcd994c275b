"""What the Bluetooth drivers share."""

from contextlib import nullcontext
from datetime import UTC, datetime
from typing import IO

from doseguard.links.base import Link, LinkContext, LinkError
from doseguard.links.ble.bluez import parse_address
from doseguard.links.ble.bonds import claim
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.connection import Connection


class BluetoothLink(Link):
    """A link to the one device that the user named. No other is ever connected."""

    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(parse_address(address), context)
        self._connection: Connection | None = None
        self._claim: IO[bytes] | None = None

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            raise LinkError("not connected")
        return self._connection

    def now(self) -> datetime:
        """In UTC, where subtracting a duration is safe across a change of summer time."""
        return self.context.now().astimezone(UTC)

    async def open(self, bonded: bool) -> None:
        self._claim = claim(self.address)
        self._connection = Connection(self.address)
        await self._connection.open(bonded)

    def require(self, characteristic: Characteristic, service: str) -> None:
        if not self.connection.offers(characteristic):
            raise LinkError(f"{self.address} does not offer the standard {service} service")

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        with self._claim or nullcontext():
            self._claim = None
            if connection is not None:
                await connection.close()
