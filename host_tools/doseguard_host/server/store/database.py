"""Opening the host's database, and bringing its tables up to date."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy.dialects import postgresql, sqlite

from doseguard.basics.progress import progress
from doseguard.errors import InputError
from doseguard.journal import segment
from doseguard_host.server.store import digest, schema

Connection = sa.Connection
Row = sa.Row[*tuple[Any, ...]]

_MIGRATION_LOCK = 0x44474853
_WAIT_S = 60


def connect(location: str) -> sa.Engine:
    """An engine for an SQLite file or a PostgreSQL URL whose tables are up to date already."""
    url = _url(location)
    # Ten connections a worker leave room for eight workers under PostgreSQL's default limit.
    pool = {"pool_size": 10, "max_overflow": 0, "pool_timeout": _WAIT_S, "hide_parameters": True}
    if url.get_backend_name() == "postgresql":
        return sa.create_engine(url, pool_pre_ping=True, **pool)
    engine = sa.create_engine(url, connect_args={"timeout": _WAIT_S}, **pool)
    sa.event.listen(engine, "connect", _configure_sqlite)
    return engine


def open_database(location: str) -> sa.Engine:
    """Create or upgrade the database. Several processes may do so at once."""
    engine = connect(location)
    shown = location if "://" not in location else engine.url.render_as_string()
    try:
        if engine.dialect.name == "sqlite" and not Path(engine.url.database or "").exists():
            Path(engine.url.database or "").touch(mode=0o600)
        with engine.begin() as db:
            _migrate(db, shown)
            _renew_digests(db)
        if engine.dialect.name == "sqlite":
            with engine.connect() as db:
                db.exec_driver_sql("PRAGMA journal_mode = WAL")
    except (OSError, sa.exc.DBAPIError) as error:
        cause = str(getattr(error, "orig", None) or error).splitlines()[0]
        raise InputError(f"the database cannot be opened: {cause}", shown) from None
    return engine


@contextmanager
def opened(location: str) -> Iterator[sa.Engine]:
    """For a command, which ends its connections when it is done."""
    engine = open_database(location)
    try:
        yield engine
    finally:
        engine.dispose()


def insert_if_absent(db: Connection, table: sa.Table, **values: Any) -> bool:
    """False if the row would break a unique rule. Safe against a race for the same row."""
    dialect = postgresql if db.dialect.name == "postgresql" else sqlite
    statement = dialect.insert(table).values(**values).on_conflict_do_nothing()
    return db.execute(statement.returning(*table.primary_key)).first() is not None


def signing_key(db: Connection) -> bytes:
    query = sa.select(schema.settings.c.value).where(schema.settings.c.name == "signing_key")
    return bytes.fromhex(db.execute(query).scalar_one())


def public_key(db: Connection) -> str:
    return (
        Ed25519PrivateKey.from_private_bytes(signing_key(db)).public_key().public_bytes_raw().hex()
    )


def _url(location: str) -> sa.URL:
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(Path(location).resolve()))
    try:
        url = sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("--database is not a URL such as postgresql://user@host/name") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise InputError("--database must be an SQLite file or a postgresql:// URL")


def _configure_sqlite(connection: Any, _: object) -> None:
    # A device prunes what the host confirms, so a commit must have reached the disk.
    connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL;")


def _migrate(db: Connection, shown: str) -> None:
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        db.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    config = Config(attributes={"connection": db})
    scripts = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", scripts.replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    current = MigrationContext.configure(db).get_current_revision()
    if current is None and sa.inspect(db).get_table_names():
        raise InputError("this database holds something else, so it was left as it is", shown)
    if current is not None and current not in known:
        raise InputError("this database is newer than this doseguard: upgrade it", shown)
    if current is None:
        schema.metadata.create_all(db)
        command.stamp(config, "head")
    else:
        command.upgrade(config, "head")
    insert_if_absent(db, schema.settings, name="signing_key", value=secrets.token_hex(32))


def _renew_digests(db: Connection) -> None:
    """The records are kept as written, so what the pages need of them can be made again."""
    segments, marker = schema.segments, {"name": "digest_format"}
    if db.scalar(sa.select(schema.settings.c.value).filter_by(**marker)) == str(digest.FORMAT):
        return
    places = sa.select(segments.c.journal_id, segments.c.first_seq).order_by(
        "journal_id", "first_seq"
    )
    latest: dict[int, dict[str, Any]] = {}
    for place in progress(db.execute(places).all(), "upgrading the journals"):
        made = digest.Digest.after(latest.get(place.journal_id, {}))
        sealed = db.execute(sa.select(segments.c.data).filter_by(**place._asdict())).scalar_one()
        made.add(segment.unpack(sealed))
        db.execute(segments.update().filter_by(**place._asdict()).values(made.columns()))
        latest[place.journal_id] = made.latest
    for journal_id, state in latest.items():
        db.execute(schema.journals.update().filter_by(id=journal_id).values(latest=state))
    db.execute(schema.settings.delete().filter_by(**marker))
    db.execute(schema.settings.insert().values(**marker, value=str(digest.FORMAT)))
