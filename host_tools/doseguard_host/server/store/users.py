"""Those who log in, and the people whom each may see."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from doseguard.errors import InputError, shown
from doseguard_host.server.refusals import Conflict
from doseguard_host.server.store import audit, credentials
from doseguard_host.server.store.database import Connection, Row, insert_if_absent
from doseguard_host.server.store.names import checked_name
from doseguard_host.server.store.schema import grants, login_attempts, people, sessions, users


def find(db: Connection, name: str) -> Row | None:
    try:
        return db.execute(sa.select(users).where(users.c.name == _user_name(name))).first()
    except InputError:
        return None


def get(db: Connection, user_id: int) -> Row | None:
    return db.execute(sa.select(users).where(users.c.id == user_id)).first()


def everyone(db: Connection) -> Sequence[Row]:
    return db.execute(sa.select(users).order_by(users.c.name)).all()


def add(db: Connection, actor: str, name: str, password: str, *, is_admin: bool) -> Row:
    name, password_hash = _user_name(name), credentials.hash_password(password)
    if not insert_if_absent(
        db, users, name=name, password_hash=password_hash, is_admin=is_admin, units="mg/dL"
    ):
        raise InputError(f"there is already a user called {shown(name)}")
    audit.record(db, actor, "added an administrator" if is_admin else "added a user", name)
    return db.execute(sa.select(users).where(users.c.name == name)).one()


def set_password(db: Connection, actor: str, user: Row, password: str) -> None:
    """Also logs the user out everywhere, and ends a lock-out: the guesses were at the old one."""
    password_hash = credentials.hash_password(password)
    db.execute(users.update().where(users.c.id == user.id).values(password_hash=password_hash))
    db.execute(sessions.delete().where(sessions.c.user_id == user.id))
    db.execute(login_attempts.delete().filter_by(name_hash=credentials.token_hash(user.name)))
    audit.record(db, actor, "set a password", user.name)


def set_units(db: Connection, user: Row, units: str) -> None:
    if units not in ("mg/dL", "mmol/L"):
        raise InputError("the unit must be mg/dL or mmol/L")
    db.execute(users.update().where(users.c.id == user.id).values(units=units))


def set_access(
    db: Connection,
    actor: str,
    user: Row,
    person_ids: Collection[int],
    *,
    is_admin: bool,
    seen: str = "",
) -> None:
    """`seen` is the `access_state` that the author saw, so that no change is undone unseen."""
    _lock_administrators(db)
    locked = users.update().filter_by(id=user.id).values(name=users.c.name).returning(users)
    now = db.execute(locked).first()
    if now is None or (seen and seen != access_state(now, granted_ids(db, user))):
        raise Conflict(
            f"the access of {user.name} was changed since this page was opened, so nothing was "
            "saved: reload the page, and look again"
        )
    db.execute(users.update().where(users.c.id == user.id).values(is_admin=is_admin))
    _require_an_administrator(db)
    db.execute(grants.delete().where(grants.c.user_id == user.id))
    granted = db.execute(sa.select(people).where(people.c.id.in_(person_ids))).all()
    for person in granted:
        db.execute(grants.insert().values(user_id=user.id, person_id=person.id))
    sees = "everyone, as an administrator" if is_admin else ", ".join(p.name for p in granted)
    audit.record(db, actor, "changed access", f"{user.name} sees {sees or 'nobody'}")


def access_state(user: Row, person_ids: Collection[int]) -> str:
    return " ".join(map(str, [user.is_admin, *sorted(person_ids)]))


def granted_ids(db: Connection, user: Row) -> set[int]:
    return set(db.scalars(sa.select(grants.c.person_id).where(grants.c.user_id == user.id)))


def remove(db: Connection, actor: str, user: Row) -> None:
    _lock_administrators(db)
    db.execute(users.delete().where(users.c.id == user.id))
    _require_an_administrator(db)
    audit.record(db, actor, "removed a user", user.name)


def _user_name(text: str) -> str:
    return checked_name(text.lower(), "a user's name")


def _lock_administrators(db: Connection) -> None:
    """Two who remove each other at once must take turns."""
    db.execute(sa.select(users.c.id).where(users.c.is_admin).order_by("id").with_for_update())


def _require_an_administrator(db: Connection) -> None:
    if db.scalar(sa.select(users.c.id).where(users.c.is_admin).limit(1)) is None:
        raise InputError(
            "that would leave the host without an administrator: make someone else one first"
        )
