"""The parts of a zip archive or a workbook, read in memory and within limits."""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import PurePosixPath
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from doseguard.errors import InputError, shown
from doseguard_host.importers.table import Table, table_of

MAX_FILE_BYTES = 200 * 1024 * 1024
MAX_MEMBERS = 500
# Records differ at least in their times, so years of them pack to no less than this share.
_LEAST_PACKED, _ANY_PACKING_BYTES = 1 / 150, 20_000_000
MAX_CELLS = 10_000_000
_ZIP, _OLD_WORKBOOK = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
CONTAINERS = (*_ZIP, _OLD_WORKBOOK)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OSError)


def parts_of(data: bytes, source: str) -> Sequence[tuple[str, bytes | Table]]:
    """Each member or sheet with its name, the largest first. An archive inside stays packed."""
    members = _members(data, source) if data.startswith(_ZIP) else None
    if members is not None and not _WORKBOOK_MEMBERS & set(members):
        names = sorted(members, key=lambda name: (-len(members[name]), name))
        return [(name, members[name]) for name in names if not _is_hidden(name)]
    return sorted(_sheets(data, source), key=lambda sheet: -len(sheet[1].rows))


@contextmanager
def damage_refused(source: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise InputError("is a damaged archive: download it again", source) from None


def members_of(archive: ZipFile, files: Sequence[ZipInfo], source: str) -> dict[str, bytes]:
    if len(files) > MAX_MEMBERS:
        raise InputError(f"holds more than {MAX_MEMBERS} files", source)
    packed = sum(member.compress_size for member in files)
    most = min(MAX_FILE_BYTES, max(round(packed / _LEAST_PACKED), _ANY_PACKING_BYTES))
    if sum(member.file_size for member in files) > most:
        raise InputError(f"unpacks to more than {most:,} bytes", source)
    contents = {}
    for member in files:
        if member.filename in contents:
            raise InputError(f"holds two files named {shown(member.filename)}: unpack it", source)
        with open_member(archive, member, source) as file:
            contents[member.filename] = file.read(member.file_size + 1)
    return contents


def open_member(archive: ZipFile, member: ZipInfo, source: str) -> IO[bytes]:
    # Only these two methods stop at the size that the member claims to have.
    if member.flag_bits & 1 or member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        cause = f"{shown(member.filename)} has a password or an unusual compression: unpack it"
        raise InputError(cause, source)
    return archive.open(member)


def _members(data: bytes, source: str) -> dict[str, bytes]:
    with damage_refused(source), ZipFile(io.BytesIO(data)) as archive:
        return members_of(
            archive, [each for each in archive.infolist() if not each.is_dir()], source
        )


def _is_hidden(name: str) -> bool:
    return any(
        part.startswith((".", "__MACOSX")) and part != ".." for part in PurePosixPath(name).parts
    )


def _sheets(data: bytes, source: str) -> Iterator[tuple[str, Table]]:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        cause = "is a workbook: pip install 'doseguard[workbooks]', or save the sheet as CSV"
        raise InputError(cause, source) from None
    try:
        workbook, cells = CalamineWorkbook.from_filelike(io.BytesIO(data)), 0
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name, load_merged_cells=False)
            last_row, last_column = sheet.end or (0, 0)
            if (cells := cells + (last_row + 1) * (last_column + 1)) > MAX_CELLS:
                raise InputError(f"has more than {MAX_CELLS:,} cells", source)
            rows = (list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False))
            yield name, table_of(enumerate(rows, 1), f"{source}/{name}")
    except BaseException as error:
        # The library reports some damage as a Rust panic, which is no Exception.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "is not a readable workbook: it is damaged, too large, or has a password", source
        ) from None


def _text(value: object) -> str:
    """A cell as a CSV would have it. Spreadsheets count in days, so seconds come out inexact."""
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, time):
        return _text(datetime.combine(date.min, value))[11:]
    return f"{value:.15g}" if isinstance(value, float) else str(value).replace("\0", "")
