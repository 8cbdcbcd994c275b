"""Devices, each with a token of its own."""

import time
from collections import defaultdict
from typing import Any, NamedTuple

import sqlalchemy as sa

from doseguard.errors import InputError, shown
from doseguard.sync.enrolment import Enrolment, check_url
from doseguard_host.server.store import audit, credentials
from doseguard_host.server.store.database import Connection, Row, insert_if_absent, public_key
from doseguard_host.server.store.names import checked_name
from doseguard_host.server.store.schema import devices, journals, people

_CONTACT_EVERY_S = 20.0
_EVERY = sa.select(
    devices, people.c.name.label("person_name"), people.c.uid.label("person_uid")
).join(people)
_WITH_PERSON = _EVERY.where(devices.c.removed_s.is_(None))


class DeviceState(NamedTuple):
    device: Row
    #: What `digest.Digest.latest` holds, from the journal that the device wrote last.
    latest: dict[str, Any]


def get(db: Connection, device_id: int) -> Row | None:
    return db.execute(_WITH_PERSON.where(devices.c.id == device_id)).first()


def find(db: Connection, name: str) -> Row | None:
    return db.execute(_WITH_PERSON.where(devices.c.name == _device_name(name))).first()


def named(db: Connection, name: str) -> Row:
    """For a command."""
    if (device := find(db, name)) is None:
        raise InputError(f"there is no device called {shown(name)}; see `doseguard admin list`")
    return device


def authenticate(db: Connection, token: str) -> Row | None:
    """The device that holds this token, whose contact is then noted."""
    query = _WITH_PERSON.where(devices.c.token_hash == credentials.token_hash(token))
    device, now_s = db.execute(query).first(), time.time()
    if device and abs(now_s - (device.contact_s or 0)) > _CONTACT_EVERY_S:
        db.execute(devices.update().filter_by(id=device.id).values(contact_s=now_s))
    return device


def states(
    db: Connection, which: sa.ColumnElement[bool] | None = None, *, with_removed: bool = False
) -> list[DeviceState]:
    """The devices of the people that `which` selects, by default all."""
    which = sa.true() if which is None else which
    query = sa.select(journals.c.device_id, journals.c.latest, journals.c.received_s)
    found = db.execute(query.select_from(journals.join(devices).join(people)).where(which)).all()
    latest: dict[int, dict[str, Any]] = defaultdict(dict)
    # An old journal carried over today is not the newest, nor is one whose clock ran ahead.
    for journal in sorted(found, key=lambda j: min(j.latest.get("time_s", 0), j.received_s)):
        latest[journal.device_id] = journal.latest
    rows = db.execute(
        (_EVERY if with_removed else _WITH_PERSON)
        .where(which)
        .order_by(people.c.name, devices.c.name)
    )
    return [DeviceState(device, latest[device.id]) for device in rows]


def add(db: Connection, actor: str, person: Row, name: str) -> Row:
    """A device that cannot sync until it is enrolled."""
    name = _device_name(name)
    if not insert_if_absent(db, devices, person_id=person.id, name=name):
        raise InputError(f"there is already a device called {shown(name)}")
    audit.record(db, actor, "added a device", f"{name}, for {person.name}")
    return named(db, name)


def enrol(db: Connection, actor: str, device: Row, url: str, certificate: str = "") -> Enrolment:
    """Issue a new token. Any earlier one stops working."""
    check_url(url)
    token = credentials.new_token()
    changes = {"token_hash": credentials.token_hash(token)}
    db.execute(devices.update().filter_by(id=device.id).values(changes))
    audit.record(db, actor, "issued a device's token", device.name)
    return Enrolment(url, token, device.person_uid, public_key(db), certificate)


def revoke(db: Connection, actor: str, device: Row) -> None:
    db.execute(devices.update().filter_by(id=device.id).values(token_hash=None))
    audit.record(db, actor, "revoked a device's token", device.name)


def rename(db: Connection, actor: str, device: Row, name: str) -> None:
    name = _device_name(name)
    if find(db, name):
        raise InputError(f"there is already a device called {shown(name)}")
    db.execute(devices.update().filter_by(id=device.id).values(name=name))
    audit.record(db, actor, "renamed a device", f"{device.name} is now {name}")


def remove(db: Connection, actor: str, device: Row) -> None:
    """Its token ends and its name is free again. Its journals stay in the person's record."""
    # Two spaces, which no name that is typed can hold.
    gone = {"name": f"{device.name}  {device.id}", "token_hash": None, "removed_s": time.time()}
    db.execute(devices.update().filter_by(id=device.id).values(gone))
    audit.record(db, actor, "removed a device", f"{device.name}, of {device.person_name}")


def note_refusal(db: Connection, device: Row, refusal: str | None) -> None:
    """A device retries for ever, so only a new reason is audited."""
    if refusal != device.refusal:
        db.execute(devices.update().filter_by(id=device.id).values(refusal=refusal))
        if refusal:
            audit.record(db, f"device {device.name}", "had an upload refused", refusal)


def _device_name(text: str) -> str:
    return checked_name(text, "a device's name")
