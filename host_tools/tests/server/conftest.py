import shutil
import ssl
from dataclasses import dataclass

import httpx
import pytest
import sqlalchemy as sa
from fastapi import FastAPI
from fastapi.testclient import TestClient

from doseguard.cli.main import main
from doseguard_host.server.app import create_app
from doseguard_host.server.demo import guarded_records
from doseguard_host.server.store import credentials
from doseguard_host.server.store.database import connect, open_database
from host_tools.tests.server import support


@pytest.fixture(autouse=True)
def cheap_passwords(monkeypatch):
    monkeypatch.setattr(credentials, "SCRYPT_COST", (16, 1, 1))


@pytest.fixture(scope="session")
def new_postgres_database():
    with support.postgres() as new_database:
        yield new_database


@pytest.fixture(scope="session")
def guarded_day():
    """A real guard's records, from midnight yesterday to the afternoon."""
    return guarded_records("adult-01", 1, max_steps=170)


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "host.db"
    open_database(str(path)).dispose()
    return path


@pytest.fixture(scope="session")
def shared_app(empty_database):
    """Building the routes is the slow part, and they hold no state."""
    return create_app(str(empty_database))


@dataclass
class Host:
    app: FastAPI
    engine: sa.Engine
    database: str

    def client(self, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return TestClient(self.app, headers=headers, follow_redirects=False)

    def user(self, name, **access):
        return support.log_in(self.engine, self.client(), name, **access)

    def receive(self, enrolment, records, journal_id=support.JOURNAL_ID):
        body = support.sealed(support.chained(records))
        path = f"/api/v1/journals/{journal_id}/segments"
        self.client(enrolment.token).post(path, content=body).raise_for_status()


@pytest.fixture
def admin(host):
    return host.user("admin", admin=True)


@pytest.fixture
def host(request, shared_app, empty_database, tmp_path):
    """On SQLite, and on PostgreSQL too for tests marked `on_both_databases`."""
    if getattr(request, "param", "sqlite") == "postgresql":
        database = request.getfixturevalue("new_postgres_database")()
        engine = open_database(database)
    else:
        database = str(shutil.copy(empty_database, tmp_path / "host.db"))
        engine = connect(database)
    shared_app.state.engine = engine
    yield Host(shared_app, engine, database)
    engine.dispose()


class LiveHost:
    def __init__(self, url, database, certificate):
        self.url, self.database, self.certificate = url, database, certificate
        self.engine = connect(database)

    def admin(self, *words):
        return main(["admin", *map(str, words), "--database", self.database])


@pytest.fixture(scope="session")
def live(new_postgres_database, tmp_path_factory):
    """`doseguard serve` on PostgreSQL, with two workers, behind TLS."""
    database, certificate = new_postgres_database(), tmp_path_factory.mktemp("tls") / "host.pem"
    support.write_certificate(certificate)
    with support.serving("--database", database, "--tls-cert", certificate, "--workers", 2) as (
        url,
        said,
    ):
        assert url.startswith("https://127.0.0.1:") and "Nobody can log in" in said.readline()
        trust = ssl.create_default_context(cafile=certificate)
        httpx.get(f"{url}/api/v1/health", verify=trust, timeout=240).raise_for_status()
        host = LiveHost(url, database, certificate)
        yield host
        host.engine.dispose()
