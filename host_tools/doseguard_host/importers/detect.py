"""Choosing the importer by a file's content."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from doseguard.errors import InputError, shown
from doseguard.journal import is_journal
from doseguard.recording import ImportOptions, Recording
from doseguard.textfile import decode_text, read_bytes
from doseguard_host.importers.assemble import assemble
from doseguard_host.importers.carelink import read_carelink
from doseguard_host.importers.clarity import read_clarity
from doseguard_host.importers.documents import Document, looks_like_json, parse_documents
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.journal import is_event, read_events, read_journal
from doseguard_host.importers.libreview import read_libreview
from doseguard_host.importers.merge import merge
from doseguard_host.importers.nightscout import is_nightscout, is_profile, read_nightscout
from doseguard_host.importers.table import split_table
from doseguard_host.importers.tidepool import is_tidepool, read_tidepool
from doseguard_host.importers.tidy import read_tidy

MAX_FILE_BYTES = 200 * 1024 * 1024
_NOT_TEXT = {
    b"PK\x03\x04": "is a zip archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is a workbook: save the sheet as CSV",
    b"\x1f\x8b": "is compressed: unpack it first",
    b"%PDF": "is a PDF report: export the data as CSV instead",
}
_KNOWN = "Clarity, LibreView, CareLink, Nightscout, Tidepool"


def read_recording(paths: Sequence[Path], options: ImportOptions) -> Recording:
    """Read one person's files as one recording. Raises InputError if they hold nothing."""
    drafts = [Draft(str(path), options) for path in paths]
    documents = [_read(path, draft) for path, draft in zip(paths, drafts, strict=True)]
    # A Nightscout profile is a file of its own, but the treatments need it.
    profiles = [document for listed in documents for document in listed if is_profile(document)]
    for listed, draft in zip(documents, drafts, strict=True):
        if listed:
            _read_documents(listed, profiles, draft)
    return finish(drafts)


def finish(drafts: Sequence[Draft]) -> Recording:
    if not drafts:
        raise InputError("no file to read")
    recording = merge([assemble(draft) for draft in drafts], drafts[0].options.timezone)
    if not any(recording.all_series()):
        left_out = "".join(f"; left out {s.count} × {s.reason}" for s in recording.skipped)
        raise InputError(f"holds no glucose, insulin or carbs{left_out}", drafts[0].source)
    return recording


def _read(path: Path, draft: Draft) -> list[Document]:
    """Read a journal or a table into the draft, or return a JSON file's records."""
    if path.is_file() and is_journal(path):
        read_journal(path, draft)
        return []
    data = read_bytes(path, MAX_FILE_BYTES)
    for signature, cause in _NOT_TEXT.items():
        if data.startswith(signature):
            raise draft.error(cause)
    text = decode_text(data, draft.source)
    if looks_like_json(text):
        return parse_documents(text, draft.source)
    table = split_table(text, draft.source)
    if not table.rows:
        raise draft.error("is empty")
    if not any(
        read(table, draft) for read in (read_clarity, read_libreview, read_carelink, read_tidy)
    ):
        raise draft.error(
            f"no header in {shown(table.separator.join(table.rows[0]), 60)} or below it: expected "
            f"time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g or an export from {_KNOWN}",
            table.lines[0],
        )
    return []


def _read_documents(documents: list[Document], profiles: list[Document], draft: Draft) -> None:
    if any(map(is_event, documents)):
        read_events(documents, draft)
    elif any(map(is_tidepool, documents)):
        read_tidepool(documents, draft)
    elif any(map(is_nightscout, documents)):
        read_nightscout(documents, draft, profiles)
    else:
        raise draft.error("this JSON holds no Nightscout or Tidepool records, and no events")
