"""Choosing the importer by a file's content."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from doseguard.basics.textfile import decode_text, read_bytes
from doseguard.errors import InputError
from doseguard.journal import is_journal
from doseguard.links.nightscout.treatments import is_treatment
from doseguard.recording import ImportOptions, Recording
from doseguard_host.account import Account
from doseguard_host.importers import carelink, clarity, diasend, libreview, mysugr, tandem
from doseguard_host.importers.accounts import merged
from doseguard_host.importers.assemble import assemble
from doseguard_host.importers.confined import confined
from doseguard_host.importers.containers import CONTAINERS, MAX_FILE_BYTES, parts_of
from doseguard_host.importers.documents import Document, looks_like_json, parse_documents
from doseguard_host.importers.draft import GLUCOSE, Draft
from doseguard_host.importers.glooko import read_glooko
from doseguard_host.importers.identity import Source, name_in, refuse_different_people
from doseguard_host.importers.journal import is_event, read_events, read_journal
from doseguard_host.importers.merge import aligned, merge
from doseguard_host.importers.nightscout import is_nightscout, is_profile, read_nightscout
from doseguard_host.importers.records import table_documents
from doseguard_host.importers.strength import in_real_units
from doseguard_host.importers.table import HEADER_SEARCH_ROWS, Table, listed, split_table
from doseguard_host.importers.tidepool import is_tidepool, read_tidepool
from doseguard_host.importers.tidy import read_named, read_tidy

_NOT_TEXT = {
    **dict.fromkeys(CONTAINERS, "is an archive or a workbook inside another: unpack it first"),
    b"\x1f\x8b": "is compressed: unpack it first",
    b"%PDF": "is a PDF report: export the data as CSV instead",
    b"\x89PNG": "is a picture",
    b"\xff\xd8\xff": "is a picture",
}
_MARGIN_S = 1e9  # a guard may run on for any time after its last reading or dose
BINARY_STARTS = tuple(_NOT_TEXT)
# Each maker's format, how its header is known, and its reader. The first that fits is taken.
_EXPORTS = (
    ("clarity", clarity.is_header, clarity.read),
    ("libreview", libreview.is_header, libreview.read),
    ("carelink", carelink.is_header, carelink.read),
    ("tandem", tandem.is_header, tandem.read),
    ("mysugr", mysugr.is_header, mysugr.read),
    ("diasend", diasend.is_doses, diasend.read_doses),
    ("diasend", diasend.is_glucose, diasend.read_glucose),
)

# A draft, and the records that are still to be read into it.
_Part = tuple[Draft, list[Document]]


class UnknownFormat(InputError):
    """A file that no importer takes for one of its own."""

    def __init__(self, cause: str, source: str, line: int | None = None, found: str = "") -> None:
        super().__init__(cause, source, line)
        self.args = cause, source, line, found
        self.found = found  # its columns or keys, where it has any


def read_recording(paths: Sequence[Path], options: ImportOptions) -> Recording:
    """Read one person's files as one recording. Raises InputError if they hold nothing."""
    return confined(lambda: read_unconfined(paths, options), paths)


def read_unconfined(paths: Sequence[Path], options: ImportOptions) -> Recording:
    return replace(finish(_drafts(paths, options)), name=paths[0].stem)


def read_account(
    paths: Sequence[Path], options: ImportOptions, unknown: list[UnknownFormat] | None = None
) -> tuple[Recording, Account] | None:
    """With the account that the host would give of them. Call it inside `confined`.

    Given a list, files that are no recordings go into it. If all do, there is nothing to return.
    """
    if not (drafts := _drafts(paths, options, unknown)):
        return None
    parts = _of_one_person(drafts)
    journals = [draft.account for draft in reversed(drafts) if draft.account]
    files = [part for part, draft in zip(parts, drafts, strict=True) if not draft.account]
    recording = _merged(parts, drafts[0].source)
    recorded = [Account.of_recording(merge(files))] if files else []
    start_s, end_s = recording.span_s()
    return recording, merged(journals, recorded, start_s - _MARGIN_S, end_s + _MARGIN_S)


def _drafts(
    paths: Sequence[Path], options: ImportOptions, unknown: list[UnknownFormat] | None = None
) -> list[Draft]:
    parts: list[_Part] = []
    for path in paths:
        try:
            parts += [_unless_it_waits(*part) for part in _read_file(path, options)]
        except UnknownFormat as error:
            if unknown is None:
                raise
            unknown.append(error)
    profiles = [
        document for _, documents in parts for document in documents if is_profile(document)
    ]
    for draft, documents in parts:
        read_documents(documents, draft, profiles)
    return [draft for draft, _ in parts]


def _unless_it_waits(draft: Draft, documents: list[Document]) -> _Part:
    """Nightscout's treatments wait for a profile in another file. Others give up their memory."""
    if any(is_treatment(each.fields) or is_profile(each) for each in documents):
        return draft, documents
    read_documents(documents, draft, [])
    return draft, []


def read_documents(
    documents: Sequence[Document],
    draft: Draft,
    profiles: Sequence[Document],
    span_s: tuple[float, float] = (-math.inf, math.inf),
) -> None:
    draft.audit.see_records((each.number, each.fields) for each in documents)
    if any(map(is_event, documents)):
        read_events(documents, draft)
    elif any(map(is_tidepool, documents)):
        read_tidepool(documents, draft)
    elif documents:
        read_nightscout(documents, draft, profiles, span_s)


def finish(drafts: Sequence[Draft]) -> Recording:
    return _merged(_of_one_person(drafts), drafts[0].source)


def _of_one_person(drafts: Sequence[Draft]) -> Sequence[Recording]:
    if not drafts:
        raise InputError("no file to read")
    options = drafts[0].options
    parts = aligned([in_real_units(assemble(d), d) for d in drafts], options.timezone)
    if not options.same_person:
        pairs = zip(drafts, parts, strict=True)
        refuse_different_people([Source(draft.source, part, draft.person) for draft, part in pairs])
    return parts


def _merged(parts: Sequence[Recording], source: str) -> Recording:
    recording = merge(parts)
    if not any(recording.all_series()):
        left_out = "".join(f"; left out {s.count} × {s.reason}" for s in recording.skipped)
        raise InputError(f"holds no glucose, insulin or carbs{left_out}", source)
    return recording


def _read_file(path: Path, options: ImportOptions) -> list[_Part]:
    draft = Draft(str(path), options)
    if path.is_file() and is_journal(path):
        read_journal(path, draft)
        return [(draft, [])]
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(CONTAINERS):
        return _read_container(data, draft)
    text = _text(data, draft)
    del data  # Years of records need the room.
    content = _parsed(text, draft)
    del text
    return [(draft, _read(content, draft))]


def _read_container(data: bytes, whole: Draft) -> list[_Part]:
    """A part that is no export is left out with a note, as long as another part is one."""
    parts: list[_Part] = []
    unknown: list[UnknownFormat] = []
    for name, content in parts_of(data, whole.source):
        draft = Draft(f"{whole.source}/{''.join(filter(str.isprintable, name))}", whole.options)
        # A part with few dates takes their order from a larger one.
        draft.date_order = parts[-1][0].date_order if parts else None
        try:
            readable = (
                content if isinstance(content, Table) else _parsed(_text(content, draft), draft)
            )
            parts.append((draft, _read(readable, draft)))
        except UnknownFormat as error:
            unknown.append(error)
    if not parts:
        raise unknown[0] if unknown else whole.error("is empty")
    parts[0][0].notes += [f"left out {error}" for error in unknown if error.cause != "is empty"]
    return parts


def _text(data: bytes, draft: Draft) -> str:
    for signature, cause in _NOT_TEXT.items():
        if data.startswith(signature):
            raise UnknownFormat(cause, draft.source)
    return decode_text(data, draft.source)


def _parsed(text: str, draft: Draft) -> Table | list[Document]:
    parse = parse_documents if looks_like_json(text) else split_table
    return parse(text, draft.source)


def _read(content: Table | list[Document], draft: Draft) -> list[Document]:
    """Read a table into the draft, or return the file's records."""
    if isinstance(content, Table):
        return _read_table(content, draft)
    if content and not any(is_event(d) or is_tidepool(d) or is_nightscout(d) for d in content):
        cause = "this JSON holds no Nightscout or Tidepool records, and no events"
        found = listed(content[0].fields)
        raise UnknownFormat(f"{cause}; its keys are {found}", draft.source, None, found)
    return content


def _read_table(table: Table, draft: Draft) -> list[Document]:
    if not table.rows:
        raise UnknownFormat("is empty", draft.source)
    draft.person = name_in(table)
    top = zip(table.rows[:HEADER_SEARCH_ROWS], table.lines, strict=False)
    draft.audit.see_rows(table.lines, (line for row, line in top if not row[0][:1].isdigit()))
    if draft.options.columns and read_named(table, draft):
        return []
    documents = [] if _read_export(table, draft) else table_documents(table, draft)
    if documents is None and not (_may_go_unnamed(table, draft) and read_tidy(table, draft)):
        raise _refusal(table, draft)
    if draft.options.columns:
        draft.note("is read without --columns, as it lacks those columns")
    return documents or []


def _read_export(table: Table, draft: Draft) -> bool:
    if read_glooko(table, draft):  # whose files go by their title and name
        return True
    for name, is_header, read in _EXPORTS:
        if (header := table.find_header(is_header)) is not None:
            draft.format = name
            read(table, header, draft)
            return True
    return False


def _may_go_unnamed(table: Table, draft: Draft) -> bool:
    """A tidy CSV may come beside the table that `--columns` is for. A typo must not pass so."""
    return not draft.options.columns or table.rows[0][:2] == ["time", GLUCOSE]


def _refusal(table: Table, draft: Draft) -> UnknownFormat:
    header = table.likely_header()
    needs = (
        "It needs a time and one of glucose, basal, bolus and carbs: name them, as in "
        "--columns 'time=When,glucose=Sugar', or give their numbers"
    )
    if draft.options.columns:
        needs = f"It needs a time, and each column of --columns {draft.options.columns!r}"
    found = listed(table.rows[header])
    cause = f"no header that doseguard knows; the columns are {found}. {needs}"
    return UnknownFormat(cause, draft.source, table.lines[header], found)
