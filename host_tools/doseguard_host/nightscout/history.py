"""A site's history over a span, as a recording."""

from datetime import datetime

from doseguard.basics.progress import progress
from doseguard.links.nightscout import queries as records
from doseguard.links.nightscout.site import NoSuchPath, Site
from doseguard.recording import ImportOptions, Recording
from doseguard_host.importers.detect import finish, read_documents
from doseguard_host.importers.documents import Document
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.nightscout import is_profile


def read_history(site: Site, start: datetime, end: datetime) -> Recording:
    entries = list(progress(records.entries(site, start, end), "entries"))
    treatments: records.Records = []
    draft = Draft(site.name, ImportOptions())
    try:
        treatments += progress(records.treatments(site, start, end), "treatments")
    except NoSuchPath:
        if not site.is_xdrip:
            raise
        draft.note("serves no treatments, so this holds glucose alone")
    listed = [*entries, *treatments, *records.profiles(site)]
    documents = [Document(number, fields) for number, fields in enumerate(listed, 1)]
    span_s = start.timestamp(), end.timestamp()
    read_documents(documents, draft, list(filter(is_profile, documents)), span_s)
    if site.is_xdrip and len(entries) == records.PAGE_SIZE:
        draft.note(f"xDrip serves only its last {records.PAGE_SIZE} readings")
    if site.is_xdrip and len(treatments) == records.LOCAL_TREATMENTS:
        draft.note(f"xDrip serves only its last {records.LOCAL_TREATMENTS} treatments")
    return finish([draft])
