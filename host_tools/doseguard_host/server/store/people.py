"""The people whom the devices guard."""

import secrets
from collections.abc import Sequence

import sqlalchemy as sa

from doseguard.errors import InputError, shown
from doseguard.recording.clock import is_zone
from doseguard_host.server.store import audit
from doseguard_host.server.store.database import Connection, Row, insert_if_absent
from doseguard_host.server.store.names import checked_name
from doseguard_host.server.store.schema import grants, people
from doseguard_host.validation import BadField


def seen_by(user: Row) -> sa.ColumnElement[bool]:
    """The one rule of who may see whom."""
    if user.is_admin:
        return sa.true()
    return people.c.id.in_(sa.select(grants.c.person_id).where(grants.c.user_id == user.id))


def visible(db: Connection, user: Row) -> Sequence[Row]:
    return db.execute(sa.select(people).where(seen_by(user)).order_by(people.c.name)).all()


def everyone(db: Connection) -> Sequence[Row]:
    return db.execute(sa.select(people)).all()


def get(db: Connection, user: Row, person_id: int) -> Row | None:
    return db.execute(sa.select(people).where(seen_by(user), people.c.id == person_id)).first()


def find(db: Connection, name: str) -> Row | None:
    return db.execute(sa.select(people).where(people.c.name == _person_name(name))).first()


def add(db: Connection, actor: str, name: str, timezone: str) -> Row:
    name, timezone = _person_name(name), _zone(timezone)
    if not insert_if_absent(db, people, uid=secrets.token_hex(16), name=name, timezone=timezone):
        raise InputError(f"there is already a person called {shown(name)}")
    audit.record(db, actor, "added a person", name)
    return db.execute(sa.select(people).where(people.c.name == name)).one()


def change(db: Connection, actor: str, person: Row, name: str, timezone: str) -> str:
    """Return what changed, in words."""
    name, timezone = _person_name(name), _zone(timezone)
    if (name, timezone) == (person.name, person.timezone):
        raise InputError("The name and the time zone are these already, so nothing was saved.")
    if (other := find(db, name)) and other.id != person.id:
        raise InputError(f"there is already a person called {shown(name)}")
    db.execute(people.update().filter_by(id=person.id).values(name=name, timezone=timezone))
    changes = [f"called {name}"] * (name != person.name)
    changes += [f"in {timezone}"] * (timezone != person.timezone)
    words = f"{person.name} is now {', and '.join(changes)}"
    audit.record(db, actor, "changed a person", words)
    return words


def remove(db: Connection, actor: str, person: Row) -> None:
    """With their devices, journals, files, policies and reports."""
    db.execute(people.delete().filter_by(id=person.id))
    audit.record(db, actor, "removed a person and all their data", person.name)


def _person_name(text: str) -> str:
    return checked_name(text, "a person's name")


def _zone(text: str) -> str:
    if not is_zone(text.strip()):
        raise BadField("timezone", f"{shown(text)} is not a time zone such as Europe/Berlin")
    return text.strip()
