"""The tables. A change here needs a migration, and a test fails until it has one."""

from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()


def _numbered(name: str, *columns: Any) -> sa.Table:
    """Numbers are never reused, so an old link cannot lead to someone else."""
    number = sa.Column("id", sa.Integer, primary_key=True)
    return sa.Table(name, metadata, number, *columns, sqlite_autoincrement=True)


def _owner(name: str, table: str, **options: Any) -> sa.Column[int]:
    link = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, sa.Integer, link, nullable=False, **options)


def _required(name: str, kind: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, **options)


settings = sa.Table(
    "settings", metadata, sa.Column("name", sa.Text, primary_key=True), _required("value", sa.Text)
)
users = _numbered(
    "users",
    _required("name", sa.Text, unique=True),
    _required("password_hash", sa.Text),
    _required("is_admin", sa.Boolean),
    _required("units", sa.Text),
)
sessions = sa.Table(
    "sessions",
    metadata,
    sa.Column("token_hash", sa.Text, primary_key=True),
    _owner("user_id", "users"),
    _required("expires_s", sa.Double),
)
login_attempts = _numbered(
    "login_attempts",
    _required("name_hash", sa.Text),
    _required("address", sa.Text),
    _required("time_s", sa.Double),
)
people = _numbered(
    "people",
    _required("uid", sa.Text, unique=True),
    _required("name", sa.Text, unique=True),
    _required("timezone", sa.Text),
)
grants = sa.Table(
    "grants",
    metadata,
    _owner("user_id", "users", primary_key=True),
    _owner("person_id", "people", primary_key=True),
)
devices = _numbered(
    "devices",
    _owner("person_id", "people"),
    _required("name", sa.Text, unique=True),
    sa.Column("token_hash", sa.Text, unique=True),  # null once revoked
    sa.Column("contact_s", sa.Double),
    sa.Column("refusal", sa.Text),  # why its last upload was refused
    sa.Column("removed_s", sa.Double),  # its journals stay in the person's record
)
journals = _numbered(
    "journals",
    _owner("device_id", "devices"),
    _required("uid", sa.Text),
    _required("last_seq", sa.BigInteger),
    _required("last_hash", sa.LargeBinary),
    _required("received_s", sa.Double),
    _required("latest", sa.JSON),
    sa.UniqueConstraint("device_id", "uid"),
)
segments = sa.Table(
    "segments",
    metadata,
    _owner("journal_id", "journals", primary_key=True),
    sa.Column("first_seq", sa.BigInteger, primary_key=True),
    _required("last_seq", sa.BigInteger),
    sa.Column("start_s", sa.Double),
    sa.Column("end_s", sa.Double),
    _required("digest", sa.JSON),
    _required("data", sa.LargeBinary),
    sa.Column("entries", sa.LargeBinary),
)
uploads = _numbered(
    "uploads",
    _owner("person_id", "people", index=True),
    _required("name", sa.Text),
    _required("author", sa.Text),
    _required("created_s", sa.Double),
    _required("start_s", sa.Double),
    _required("end_s", sa.Double),
    _required("summary", sa.JSON),
    _required("data", sa.LargeBinary),
    sa.Column("last_reading_s", sa.Double),
    sa.Column("clock", sa.JSON(none_as_null=True)),  # how it was placed, if it named no zone
)
packs = sa.Table(
    "packs",
    metadata,
    _owner("person_id", "people", primary_key=True),
    sa.Column("serial", sa.Integer, primary_key=True),
    _required("author", sa.Text),
    _required("created_s", sa.Double),
    _required("comment", sa.Text),
    sa.Column("sha256", sa.Text),  # these three are null where the policies were withdrawn
    sa.Column("draft", sa.JSON(none_as_null=True)),
    sa.Column("pack", sa.Text),
)
reports = _numbered(
    "reports",
    _owner("person_id", "people", index=True),
    _required("title", sa.Text),
    _required("author", sa.Text),
    _required("created_s", sa.Double),
    _required("start_s", sa.Double),
    _required("end_s", sa.Double),
    _required("state", sa.Text),
    _required("beat_s", sa.Double),
    _required("done_share", sa.Double),
    _required("pack", sa.Text),
    sa.Column("result", sa.JSON),
    sa.Column("timezone", sa.Text),  # the one that its days were chosen in
)
audit = _numbered(
    "audit",
    _required("time_s", sa.Double),
    _required("actor", sa.Text),
    _required("action", sa.Text),
    _required("detail", sa.Text),
)
