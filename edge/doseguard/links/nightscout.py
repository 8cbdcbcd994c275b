"""A Nightscout site, or xDrip's local service, as the live CGM."""

import asyncio
import threading
from concurrent.futures import Future
from datetime import datetime, timedelta
from typing import Any

from doseguard.events import Glucose
from doseguard.links.base import LinkContext, LinkError, SourceLink
from doseguard.links.nightscout_site import FAULT_CODES, Site, SiteError
from doseguard.units import LOW_MGDL

BACKFILL_MS = 6 * 3_600_000
# An uploader may fill a gap after it has sent newer readings, so polls overlap.
OVERLAP_MS = 30 * 60_000
_MAX_ENTRIES = 1000
_HEAVY_NOISE = 4


class NightscoutLink(SourceLink):
    """Each entry is handed over with its own time, so an old one is never taken for current."""

    poll_s = 30.0

    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(address, context)
        self._site = Site(address)
        self._first_reply: list[dict[str, Any]] = []
        self._seen_ms: set[float] = set(context.memory.get("seen_ms", []))

    async def connect(self) -> None:
        self._first_reply = await self._poll()

    async def close(self) -> None:
        """Each request has its own connection."""

    async def listen(self) -> None:
        await self._emit(self._first_reply)
        while True:
            await asyncio.sleep(self.poll_s)
            await self._emit(await self._poll())

    def _since_ms(self, now: datetime) -> int:
        now_ms = now.timestamp() * 1000
        newest_ms = max((ms for ms in self._seen_ms if ms <= now_ms), default=0)
        return int(max(newest_ms - OVERLAP_MS, now_ms - BACKFILL_MS))

    async def _poll(self) -> list[dict[str, Any]]:
        now = self.context.now()
        since_ms = self._since_ms(now)
        query: dict[str, object] = {"count": _MAX_ENTRIES, "find[date][$gte]": since_ms}
        path = "/api/v1/entries/sgv.json"
        if self._site.is_xdrip:  # It has no date filter, and sensors report once a minute at most.
            path, query = "/sgv.json", {"count": int(now.timestamp() - since_ms / 1000) // 60 + 2}
        reply: Future[list[dict[str, Any]]] = Future()

        def fetch() -> None:
            if reply.set_running_or_notify_cancel():
                try:
                    reply.set_result(self._site.get(path, query))
                except Exception as error:
                    reply.set_exception(error)

        # Not the loop's executor: a site that hangs must not keep the process from ending.
        threading.Thread(target=fetch, daemon=True).start()
        try:
            return await asyncio.wrap_future(reply)
        except SiteError as error:
            raise LinkError(str(error)) from None

    async def _emit(self, entries: list[dict[str, Any]]) -> None:
        now = self.context.now()
        since_ms, now_ms = self._since_ms(now), now.timestamp() * 1000
        # An entry from a clock that runs ahead waits until its time has come.
        fresh = {
            entry["date"]: entry
            for entry in entries
            if _is_reading(entry) and since_ms <= entry["date"] <= now_ms
        }
        unseen = sorted(fresh.keys() - self._seen_ms)
        for date_ms in unseen:
            at = now - timedelta(milliseconds=now_ms - date_ms)
            self.context.emit(_reading(fresh[date_ms], self.context.now(), at))
            self._seen_ms.add(date_ms)
            await asyncio.sleep(0)  # a long backfill must not hold up the pump
        if unseen:
            since_ms = self._since_ms(now)
            self._seen_ms = {ms for ms in self._seen_ms if since_ms <= ms <= now_ms}
            self.context.memory.set("seen_ms", sorted(self._seen_ms))


def _is_reading(entry: dict[str, Any]) -> bool:
    sgv, date_ms = entry.get("sgv"), entry.get("date")
    numbers = type(sgv) in (int, float) and type(date_ms) in (int, float)
    valid = entry.get("type", "sgv") == "sgv" and entry.get("isValid") is not False
    return numbers and valid and 0 <= entry["sgv"] <= 10_000


def _reading(entry: dict[str, Any], t: datetime, at: datetime) -> Glucose:
    mgdl = float(entry["sgv"])
    # A noisy reading earns no insulin, but a noisy low may be a true one.
    noisy = entry.get("noise") == _HEAVY_NOISE and mgdl >= LOW_MGDL
    if mgdl in FAULT_CODES or noisy:
        return Glucose(t, None, at, "fault")
    return Glucose(t, mgdl, at)
