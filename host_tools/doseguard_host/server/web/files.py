"""A person's data in and out: uploads of their files, and the tidy CSV."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from starlette.datastructures import UploadFile

from doseguard.errors import InputError, shown
from doseguard.journal import is_journal
from doseguard.recording import ImportOptions, Recording
from doseguard_host.account import Account
from doseguard_host.importers import read_recording, tidy_csv
from doseguard_host.report.wording import counted
from doseguard_host.server.context import Engine
from doseguard_host.server.refusals import BadField
from doseguard_host.server.store import audit, uploads
from doseguard_host.server.store.database import Row
from doseguard_host.server.web.access import Fields, Form, Id, Login, Person, Visitor, found
from doseguard_host.server.web.render import download, page, redirect
from doseguard_host.server.web.span import Days

router = APIRouter(prefix="/people/{person_id}")

_USUAL_EXPORT_DAYS = 90
# The importers' messages name their flags. Here each is a box under "If the file leaves it open".
_BOXES = {
    "date-order": "date order",
    "glucose-unit": "glucose unit",
    "serving-g": "serving size",
    "columns": "columns",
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
            raise InputError(_without_folder(str(error), paths[0])) from None


def _without_folder(text: str, path: Path) -> str:
    return text.replace(str(path).removesuffix(path.name), "")


@router.get("/files")
def files_page(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        span, rows = days.span(db, person, _USUAL_EXPORT_DAYS), uploads.listed(db, person)
    cards = [(row, Account.of_recording(uploads.recording_of(row))) for row in rows]
    return page("files", login, person=person, span=span, uploads=cards)


@router.post("/files")
def upload_files(engine: Engine, login: Visitor, person: Person, form: Form) -> Response:
    with saved(form.files("files")) as paths:
        recording = _read(paths, _options(form, person))
    name = ", ".join(path.name for path in paths)
    with engine.begin() as db:
        copies = uploads.earlier_copies(db, person, name, recording)
        replaced = [upload for upload in copies if _may_remove(login, upload)]
        for upload in replaced:
            uploads.remove(db, login.name, person, upload)
        uploads.add(db, login.name, person, name, recording)
    notice = f"Uploaded {counted(len(recording.readings), 'reading')}"
    notice += ", in place of the earlier copy of this file." if replaced else "."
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
            recording = span.history(db).account().recording(person.timezone, marked=True)
            audit.record(db, login.name, "exported", f"{person.name}, {span.first} to {span.last}")
            return download(
                tidy_csv(recording), f"{person.name}-{span.first}-{span.last}.csv", "text/csv"
            )
    refusal = files_page(engine, login, person, days)
    refusal.status_code = 400
    return refusal


def _may_remove(login: Login, upload: Row) -> bool:
    return bool(login.user.is_admin or upload.author == login.name)


def _options(form: Fields, person: Row) -> ImportOptions:
    try:
        serving_g = float(form.text("serving_g")) if form.text("serving_g") else None
    except ValueError:
        raise BadField("serving_g", "the serving size must be a number of grams") from None
    return ImportOptions(
        form.text("date_order") or None,
        form.text("glucose_unit") or None,
        person.timezone,
        serving_g,
        form.text("columns").strip() or None,
    )


def _read(paths: list[Path], options: ImportOptions) -> Recording:
    if any(map(is_journal, paths)):
        raise InputError("this is a journal: an administrator carries it over, under Settings")
    try:
        recording = read_recording(paths, options)
    except InputError as error:
        boxes = [name for flag, name in _BOXES.items() if f"--{flag}" in error.cause]
        hint = f" (here: set the {boxes[0]} below)" if boxes else ""
        raise InputError(f"{error}{hint}") from None
    return replace(
        recording,
        skipped=tuple(replace(each, source=Path(each.source).name) for each in recording.skipped),
        notes=tuple(_without_folder(note, paths[0]) for note in recording.notes),
    )
