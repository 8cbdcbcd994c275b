import sqlite3
import zlib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from doseguard.errors import InputError
from doseguard.journal import chain, segment
from doseguard_host.server.store import devices, logins, schema
from doseguard_host.server.store.database import connect, open_database, opened
from doseguard_host.server.store.journals import DeviceJournals
from host_tools.tests.server.made_up import step
from host_tools.tests.server.support import JOURNAL_ID, PASSWORD, on_both_databases, submit, words


@on_both_databases
def test_a_newer_database_is_refused(host):
    with host.engine.begin() as db:
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer"):
        open_database(host.database)


def test_other_files_are_refused_untouched(tmp_path):
    (tmp_path / "text").write_text("time,glucose_mgdl\n" * 99)
    with closing(sqlite3.connect(tmp_path / "other")) as db:
        db.execute("CREATE TABLE mine (x)")
    for path in (tmp_path / "text", tmp_path / "other"):
        before = path.read_bytes()
        with pytest.raises(InputError, match=path.name):
            open_database(str(path))
        assert path.read_bytes() == before


def test_a_password_in_the_url_is_never_shown(tmp_path):
    with pytest.raises(InputError) as refusal:
        open_database(f"postgresql://me:hunter2@/db?host={tmp_path}")
    assert "cannot be opened" in str(refusal.value) and "hunter2" not in str(refusal.value)


def thawed(name, folder):
    frozen = Path(__file__).with_name(f"{name}.db.zlib")
    (folder / "old.db").write_bytes(zlib.decompress(frozen.read_bytes()))
    return folder / "old.db"


def test_a_version_1_database_still_opens(host, tmp_path):
    path = thawed("version-1", tmp_path)
    host.app.state.engine = host.engine = open_database(str(path))
    assert logins.authenticate(host.engine, "admin", PASSWORD, "test")
    user = host.user("second", admin=True)
    assert "on 2 of 14 days" in user.get("/people/1").text
    assert "never_high" in user.get("/people/1/policies").text
    assert "never_high" in user.get("/people/1/reports/1").text
    host.engine.dispose()


def copied_to_postgres(path, url):
    """The same rows, in the tables that the first release made there."""
    source, target, tables = connect(str(path)), connect(url), sa.MetaData()

    @sa.event.listens_for(tables, "column_reflect")
    def in_any_dialect(inspector, table, column):
        column["type"] = column["type"].as_generic()

    with source.connect() as old, target.begin() as db:
        tables.reflect(old)
        tables.create_all(db)
        for table in tables.sorted_tables:
            if rows := old.execute(sa.select(table)).mappings().all():
                db.execute(table.insert(), rows)
                if "id" in table.c:
                    db.execute(sa.select(sa.func.setval(f"{table.name}_id_seq", len(rows))))
    source.dispose()
    target.dispose()
    return url


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_the_migrations_make_the_tables_that_the_code_uses(tmp_path, request, kind):
    location = thawed("version-1", tmp_path)
    if kind == "postgresql":
        location = copied_to_postgres(location, request.getfixturevalue("new_postgres_database")())
    with opened(str(location)) as engine, engine.connect() as db:
        assert compare_metadata(MigrationContext.configure(db), schema.metadata) == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_guarded_persons_version_1_database_opens_whole(host, tmp_path, request, kind):
    path = location = thawed("version-1-guarded", tmp_path)
    with closing(sqlite3.connect(path)) as old:
        sealed = [data for (data,) in old.execute("SELECT data FROM segments ORDER BY first_seq")]
        (token_hash,) = old.execute("SELECT token_hash FROM devices").fetchone()
    if kind == "postgresql":
        location = copied_to_postgres(path, request.getfixturevalue("new_postgres_database")())
    host.app.state.engine = host.engine = open_database(str(location))
    assert logins.authenticate(host.engine, "bob", PASSWORD, "test")
    admin = host.user("second", admin=True)
    for page in ("", "/timeline"):
        text = words(admin.get(f"/people/1{page}?to=2026-12-26"))
        assert all(said in text for said in ("180 readings", "boluses 7.9 U", "Carbs 97 g"))
    assert "basal 1.7 U" in words(admin.get("/people/1?to=2026-03-02"))  # 55 + 30 min, not 25 h
    for page in ("errorgrid", "reports/1", "reports/1/pack.json", "policies/1/pack.json", "files"):
        assert admin.get(f"/people/1/{page}").status_code == 200
    assert "sees 1 of 1 people" in admin.get("/manage").text
    submit(admin, "/people/1/settings", name="Sam", timezone="UTC")
    assert "2026-03-01T08:00:00Z,100" in admin.get("/people/1/export.csv?to=2026-03-01").text

    with host.engine.connect() as db:
        device = devices.get(db, 1)
    journals, records = (
        DeviceJournals(host.engine, device),
        [r for s in sealed for r in segment.unpack(s)],
    )
    assert device.token_hash == token_hash and list(journals.records(JOURNAL_ID)) == records
    more = step(900, {"type": "glucose", "mgdl": 100}, datetime(2026, 12, 26, tzinfo=UTC))
    head = records[-1]
    journals.send(
        JOURNAL_ID,
        segment.pack(head.hash, chain.extend(head.hash, head.seq + 1, [chain.encode(more)])),
    )
    assert "181 readings" in words(admin.get("/people/1"))
    host.engine.dispose()
