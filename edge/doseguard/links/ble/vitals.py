"""The driver for heart-rate straps, blood-pressure cuffs and thermometers."""

import logging
from datetime import datetime, timedelta
from functools import partial

from doseguard.events import Vital
from doseguard.links.base import LinkContext, LinkError, SourceLink
from doseguard.links.ble.codecs.fields import DateTime, GattDecodeError
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.driver import BluetoothLink
from doseguard.links.ble.inbox import Inbox
from doseguard.links.ble.vital_signs import DECODERS

# A strap notifies every second, and each event is a synced write to the journal.
HEART_RATE_SPACING = timedelta(seconds=30)
CLOCK_ERROR_ALLOWED = timedelta(minutes=5)
log = logging.getLogger(__name__)


class VitalsLink(BluetoothLink, SourceLink):
    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(address, context)
        self._inbox: Inbox[tuple[Characteristic, bytes]] = Inbox()
        self._last_heart_rate: datetime | None = None

    async def connect(self) -> None:
        await self.open(bonded=False)  # most straps cannot bond
        offered = [source for source in DECODERS if self.connection.offers(source)]
        if not offered:
            raise LinkError(f"{self.address} offers no heart rate, blood pressure or temperature")
        self._inbox = Inbox()
        for source in offered:
            await self.connection.subscribe(source, partial(self._receive, source))

    async def listen(self) -> None:
        while True:
            # Cuffs and thermometers are silent for hours, so only a dropped link ends this.
            await self.connection.wait_up_to(None, self._inbox.filled(), "listening")
            for source, value in self._inbox.take_all():
                try:
                    self._hand_over(source, value)
                except GattDecodeError as error:
                    log.warning("dropped a %s measurement: %s", source.label, error)

    def _receive(self, source: Characteristic, value: bytes) -> None:
        self._inbox.put((source, value))

    def _hand_over(self, source: Characteristic, value: bytes) -> None:
        signs, now = DECODERS[source](value), self.now()
        if source is Characteristic.HEART_RATE and signs.values:
            if self._last_heart_rate and now - self._last_heart_rate < HEART_RATE_SPACING:
                return
            self._last_heart_rate = now
        for signal, number in signs.values.items():
            self.context.emit(Vital(now, signal, number, self._earlier(signs.stamp, now)))

    def _earlier(self, stamp: DateTime | None, now: datetime) -> datetime | None:
        """When a stored measurement was taken. Stamps have no zone, so the profile's is used."""
        as_utc = stamp.minus_offset(0) if stamp else None
        if as_utc is None or as_utc.year < 1900:
            return None
        at = as_utc.replace(tzinfo=self.context.profile.timezone)
        return at if at < now - CLOCK_ERROR_ALLOWED else None
