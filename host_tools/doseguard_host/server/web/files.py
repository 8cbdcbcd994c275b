"""A person's data in and out: uploads of their files, and the tidy CSV."""

import re
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from starlette.datastructures import UploadFile

from doseguard.basics.digest import sha256_of
from doseguard.errors import InputError, shown
from doseguard.journal import is_journal
from doseguard.recording import ImportOptions, Recording
from doseguard_host.account import Account
from doseguard_host.importers import read_recording, tidy_csv
from doseguard_host.importers.identity import Source, sign_of_two_people
from doseguard_host.report.figures import contents
from doseguard_host.server.context import Engine
from doseguard_host.server.refusals import Conflict
from doseguard_host.server.store import audit, uploads
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.history import History, device_profiles
from doseguard_host.server.web.access import Form, Id, Login, Person, Visitor, found
from doseguard_host.server.web.render import download, page, redirect
from doseguard_host.server.web.span import Days, Span
from doseguard_host.validation import BadField

router = APIRouter(prefix="/people/{person_id}")

_USUAL_EXPORT_DAYS = 90
_ONE_AT_A_TIME = threading.Lock()  # Each reading may take all the memory that one is allowed.
# The importers' messages name their flags. Here each is a box under "If the file leaves it open".
_BOXES = {
    r"pass --date-order.*": "set the date order below",
    r"pass --glucose-unit.*": "set the glucose unit below",
    r"pass --serving-g.*": "set the serving size below",
    r"pass --same-person": "tick Same person below",
    r"pass --columns": "set the box Columns to",
    r"--date-order(?: [dmy]{3})?": "the date order",
    r"--glucose-unit": "the glucose unit",
    r"--serving-g": "the serving size",
    r"--columns": "the box Columns",
    r"--insulin-u-per-ml": "the insulin's strength",
}


@contextmanager
def saved(files: Sequence[UploadFile]) -> Iterator[list[Path]]:
    """The uploads as files under harmless names. No message tells where they are kept."""
    with tempfile.TemporaryDirectory() as folder:
        names = [
            re.sub(r"[^\w.-]", "_", f.filename or "")[-60:].lstrip(".") or "file" for f in files
        ]
        paths = [Path(folder, name) for name in names]
        for file, path in zip(files, paths, strict=True):
            if path.exists():
                raise InputError(f"two files are called {shown(path.name)}")
            with path.open("wb") as copy:
                shutil.copyfileobj(file.file, copy)
        try:
            yield paths
        except InputError as error:
            raise InputError(_for_the_page(str(error), paths[0])) from None


def _for_the_page(text: str, path: Path) -> str:
    for flag, box in _BOXES.items():
        text = re.sub(flag, box, text)
    return text.replace(str(path).removesuffix(path.name), "")


@router.get("/files")
def files_page(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        return _files_page(db, login, days.span(db, person, _USUAL_EXPORT_DAYS))


def _files_page(db: Connection, login: Login, span: Span, status: int = 200) -> Response:
    rows = uploads.listed(db, span.person)
    cards = [(row, Account.of_recording(uploads.recording_of(row))) for row in rows]
    return page("files", login, status, person=span.person, span=span, uploads=cards)


@router.post("/files")
def upload_files(engine: Engine, login: Visitor, person: Person, form: Form) -> Response:
    with engine.connect() as db:
        profile = next(iter(device_profiles(db, person)), None)
    with saved(form.files("files")) as paths:
        options = replace(form.read(ImportOptions), timezone=person.timezone).for_profile(profile)
        recording = _read(paths, options)
        origin = uploads.Origin(sorted(map(sha256_of, paths)), repr(options))
    name = ", ".join(path.name for path in paths)
    with engine.begin() as db:
        replaced = []
        for copy in uploads.earlier_copies(db, person, name, recording, origin):
            if copy.is_whole and _may_remove(login, copy.upload):
                uploads.remove(db, login.name, person, copy.upload)
                replaced.append(copy.upload.name)
            elif copy.is_read_otherwise:
                raise Conflict(
                    f"This file is here already, read in another way: {copy.upload.author} "
                    f"uploaded it as {copy.upload.name}. Both would count, so remove that."
                )
        if not options.same_person:
            _refuse_another_persons(db, person, recording)
        uploads.add(db, login.name, person, name, recording, origin)
    notice = f"Uploaded {contents(Account.of_recording(recording))}"
    notice += f", in place of the earlier copy, {', '.join(replaced)}." if replaced else "."
    return redirect(f"/people/{person.id}/files", notice)


@router.post("/files/{upload_id}/remove")
def remove_file(engine: Engine, login: Visitor, person: Person, upload_id: Id, _: Form) -> Response:
    with engine.begin() as db:
        upload = found(next((u for u in uploads.listed(db, person) if u.id == upload_id), None))
        if not _may_remove(login, upload):
            raise HTTPException(403, "Only an administrator may remove another user's file.")
        uploads.remove(db, login.name, person, upload)
    return redirect(f"/people/{person.id}/files", f"Removed {upload.name}.")


@router.get("/export.csv")
def export(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.begin() as db:
        span = days.span(db, person, _USUAL_EXPORT_DAYS)
        if not span.problem:
            account = span.history(db).account()
            recording = account.recording(person.timezone, marked=True)
            if any(recording.all_series()):
                days_told = f"{person.name}, {span.first} to {span.last}"
                audit.record(db, login.name, "exported", days_told)
                name = f"{person.name}-{span.first}-{span.last}.csv"
                return download(tidy_csv(recording, account=account), name, "text/csv")
            cause = "nothing was recorded on these days, so there is nothing to export"
            span = replace(span, problem=BadField("from", cause))
        return _files_page(db, login, span, 400)


def _refuse_another_persons(db: Connection, person: Row, recording: Recording) -> None:
    placed = recording.in_zone(person.timezone)
    held = Recording(History(db, person, *placed.span_s()).readings())
    if sign := sign_of_two_people(Source("", placed), Source("", held)):
        raise Conflict(
            f"This does not seem to belong with what the host holds of {person.name}: {sign}. "
            "If it does, tick Same person below."
        )


def _may_remove(login: Login, upload: Row) -> bool:
    return bool(login.user.is_admin or upload.author == login.name)


def _read(paths: list[Path], options: ImportOptions) -> Recording:
    if any(map(is_journal, paths)):
        raise InputError("this is a journal: an administrator carries it over, under Settings")
    with _ONE_AT_A_TIME:
        recording = read_recording(paths, options)
    return replace(
        recording,
        skipped=tuple(replace(each, source=Path(each.source).name) for each in recording.skipped),
        notes=tuple(_for_the_page(note, paths[0]) for note in recording.notes),
    )
