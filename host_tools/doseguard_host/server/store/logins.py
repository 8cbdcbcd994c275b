"""Sessions, and the limit on guessing passwords. Both are in the database, so all workers agree."""

import time

import sqlalchemy as sa

from doseguard.errors import InputError
from doseguard_host.server.store import audit, credentials, users
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.schema import login_attempts, sessions
from doseguard_host.server.store.schema import users as user_table

SESSION_S = 12 * 3600
WINDOW_S = 15 * 60
# A name's own limit is the loosest, so that a stranger at one address cannot lock its owner out.
MAX_PER_NAME_AND_ADDRESS = 5
MAX_PER_ADDRESS = 20
MAX_PER_NAME = 50


class TooManyAttempts(InputError):
    pass


def authenticate(engine: sa.Engine, name: str, password: str, address: str) -> Row | None:
    """The user, if the password is theirs."""
    with engine.connect() as db:
        user = users.find(db, name)
    same_name = credentials.token_hash(user.name if user else name.strip().lower())
    _admit(engine, same_name, address)
    matches = credentials.password_matches(password, user.password_hash if user else None)
    with engine.begin() as db:
        if user and matches:
            db.execute(login_attempts.delete().filter_by(name_hash=same_name, address=address))
            return user
        # A name that is no user's may be a password typed in the wrong box.
        audit.record(db, user.name if user else "(unknown)", "gave a wrong password", address)
    return None


def _admit(engine: sa.Engine, name_hash: str, address: str) -> None:
    """The attempt is stored before it is counted, so that attempts made at once see each other."""
    now_s, attempts = time.time(), login_attempts.c
    with engine.begin() as db:
        db.execute(login_attempts.delete().where(attempts.time_s < now_s - WINDOW_S))
        attempt = login_attempts.insert().values(name_hash=name_hash, address=address, time_s=now_s)
        attempt_id = db.scalar(attempt.returning(attempts.id))
    by_name, by_address = attempts.name_hash == name_hash, attempts.address == address
    with engine.begin() as db:
        if all(
            db.execute(sa.select(sa.func.count()).where(which)).scalar_one() <= limit
            for which, limit in (
                (by_name & by_address, MAX_PER_NAME_AND_ADDRESS),
                (by_address, MAX_PER_ADDRESS),
                (by_name, MAX_PER_NAME),
            )
        ):
            return
        db.execute(login_attempts.delete().where(attempts.id == attempt_id))
    raise TooManyAttempts(f"Too many wrong passwords. Try again in {WINDOW_S // 60} minutes.")


def start_session(db: Connection, user: Row, address: str) -> str:
    token, now_s = credentials.new_token(), time.time()
    db.execute(sessions.delete().where(sessions.c.expires_s < now_s))
    db.execute(
        sessions.insert().values(
            token_hash=credentials.token_hash(token), user_id=user.id, expires_s=now_s + SESSION_S
        )
    )
    audit.record(db, user.name, "logged in", address)
    return token


def session_user(db: Connection, token: str) -> Row | None:
    current = sessions.c.token_hash == credentials.token_hash(token)
    query = sa.select(user_table).join(sessions).where(current, sessions.c.expires_s > time.time())
    return db.execute(query).first()


def end_session(db: Connection, token: str) -> None:
    db.execute(sessions.delete().where(sessions.c.token_hash == credentials.token_hash(token)))
