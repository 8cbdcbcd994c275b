import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from doseguard.errors import InputError
from doseguard_host.server.store import logins, schema
from doseguard_host.server.store.database import open_database
from host_tools.tests.server.support import PASSWORD, on_both_databases


@on_both_databases
def test_the_migrations_make_the_tables_that_the_code_uses(host):
    with host.engine.connect() as db:
        assert compare_metadata(MigrationContext.configure(db), schema.metadata) == []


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


def test_a_version_1_database_still_opens(host, tmp_path):
    path = tmp_path / "old.db"
    path.write_bytes(zlib.decompress((Path(__file__).parent / "version-1.db.zlib").read_bytes()))
    host.app.state.engine = host.engine = open_database(str(path))
    assert logins.authenticate(host.engine, "admin", PASSWORD, "test")
    user = host.user("second", admin=True)
    assert "on 2 of 14 days" in user.get("/people/1").text
    assert "never_high" in user.get("/people/1/policies").text
    assert "never_high" in user.get("/people/1/reports/1").text
    host.engine.dispose()
