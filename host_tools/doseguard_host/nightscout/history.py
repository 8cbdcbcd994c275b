"""A site's whole history over a span, although it answers a page at a time and has no cursor."""

import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any

from doseguard.links.nightscout_site import Site, SiteError
from doseguard.progress import progress
from doseguard.recording import ImportOptions, Recording
from doseguard_host.importers.detect import finish
from doseguard_host.importers.documents import Document
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.nightscout import read_nightscout
from doseguard_host.importers.nightscout_basal import is_profile

PAGE_SIZE = 1000
MAX_RECORDS = 2_000_000
_Record = dict[str, Any]


def read_history(site: Site, start: datetime, end: datetime) -> Recording:
    if site.is_xdrip:
        latest = site.get("/sgv.json", {"count": PAGE_SIZE, "all_data": "true"})
        span = _ms(start), _ms(end)
        records = [r for r in latest if _is_ms(r.get("date")) and span[0] <= r["date"] <= span[1]]
    else:
        entries = _pages(site, "entries", "date", _ms(start), _ms(end), _is_ms)
        treatments = _pages(site, "treatments", "created_at", iso(start), iso(end), _is_text)
        records = [*progress(entries, "entries"), *progress(treatments, "treatments")]
        records += site.get("/api/v1/profile.json", {"count": PAGE_SIZE})
    documents = [Document(number, record) for number, record in enumerate(records, 1)]
    draft = Draft(site.name, ImportOptions())
    read_nightscout(documents, draft, list(filter(is_profile, documents)))
    if site.is_xdrip and len(records) == PAGE_SIZE:
        draft.note(f"xDrip serves only its last {PAGE_SIZE} readings")
    return finish([draft])


def iso(moment: datetime) -> str:
    """The form in which Nightscout stores times, and compares them as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _pages(
    site: Site, collection: str, field: str, start: Any, end: Any, is_time: Callable[[Any], bool]
) -> Iterator[_Record]:
    """Newest first. Pages overlap by a moment, so that records of one moment are not split."""
    seen: set[str] = set()
    bound, count = "$lte", PAGE_SIZE
    while len(seen) < MAX_RECORDS:
        query = {"count": count, f"find[{field}][$gte]": start, f"find[{field}][{bound}]": end}
        page = site.get(f"/api/v1/{collection}.json", query)
        if not page:
            return
        times = [record.get(field) for record in page]
        if not all(is_time(t) and start <= t <= end and (bound, t) != ("$lt", end) for t in times):
            raise SiteError(f"ignores the date filter on {collection}", site.name)
        for record in page:
            if (key := str(record.get("_id") or json.dumps(record, sort_keys=True))) not in seen:
                seen.add(key)
                yield record
        oldest = min(record[field] for record in page)
        if oldest < end:
            end, bound, count = oldest, "$lte", PAGE_SIZE
        elif len(page) >= count:
            count *= 2  # One moment fills the page.
        else:
            bound = "$lt"
    raise SiteError(f"holds over {MAX_RECORDS:,} {collection}: ask for fewer days", site.name)


def _ms(moment: datetime) -> int:
    return int(moment.timestamp() * 1000)


def _is_ms(value: Any) -> bool:
    return type(value) in (int, float)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)
