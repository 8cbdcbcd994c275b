"""The host's side of a USB stick: what it takes in, and the ticket that it sends out."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from doseguard.basics.digest import sha256_of
from doseguard.basics.progress import progress
from doseguard.basics.textfile import sync_to_disk
from doseguard.errors import InputError
from doseguard.sync.stick import UPDATES, NotOurs, Slot
from doseguard_host.server.store import audit, packs
from doseguard_host.server.store.database import Connection, Row, public_key, signing_key
from doseguard_host.server.store.journals import DeviceJournals
from doseguard_host.server.store.schema import journals


class Collected(NamedTuple):
    records: int
    #: Why a parcel was left on the stick. The device keeps its records, and sends them again.
    problems: list[str]


def slot_of(device: Row, stick: Path) -> Slot:
    if not device.token_hash:
        raise InputError(f"{device.name} has no token: give it one with `doseguard admin enrol`")
    return Slot(stick, device.token_hash)


def collect(engine: sa.Engine, actor: str, device: Row, slot: Slot) -> Collected:
    """A parcel leaves the stick only once its records are stored."""
    held, records, problems = DeviceJournals(engine, device), 0, []
    for path in progress(slot.parcels(), "parcels"):
        try:
            journal_id, sealed = slot.open_parcel(path)
            before_seq = held.position(journal_id).seq
            records += max(held.send(journal_id, sealed).seq - before_seq, 0)
        except InputError as error:
            problems.append(f"{path.name}: {error.cause}")
        else:
            path.unlink()
    if records or problems:
        with engine.begin() as db:
            detail = f"{records} new records of {device.name}, {len(problems)} parcels refused"
            audit.record(db, actor, "collected a stick", detail)
    return Collected(records, problems)


def issue_ticket(db: Connection, actor: str, device: Row, slot: Slot, update: Path | None) -> None:
    """With no `update`, one that an earlier ticket of ours names stays on the stick."""
    name, sha256 = None, None
    slot.folder.mkdir(parents=True, exist_ok=True)
    if update:
        name, sha256 = update.name, _copy_update(update, slot)
    else:
        with suppress(NotOurs):
            last = slot.ticket(public_key(db))
            if last["update_name"] and slot.place(UPDATES, last["update_name"]).exists():
                name, sha256 = last["update_name"], last["update_sha256"]
    rows = db.execute(sa.select(journals).filter_by(device_id=device.id))
    newest = packs.newest(db, device.person_id)
    contents = {
        "receipts": {row.uid: (row.last_seq, row.last_hash.hex()) for row in rows},
        "pack_serial": newest.serial if newest else 0,
        "pack": packs.signed_for(db, device, 0),
        "update_name": name,
        "update_sha256": sha256,
    }
    slot.put_ticket(signing_key(db), contents)
    with_update = f", with the update {name} ({sha256})" if name else ""
    audit.record(db, actor, "prepared a stick", f"for {device.name}{with_update}")


def _copy_update(update: Path, slot: Slot) -> str:
    if not update.is_file():
        raise InputError("there is no such file", update)
    sha256, copy = sha256_of(update), slot.place(UPDATES, update.name)
    if copy != update.resolve():
        shutil.rmtree(copy.parent, ignore_errors=True)
        copy.parent.mkdir()
        shutil.copyfile(update, copy)
        sync_to_disk(copy)
    return sha256
