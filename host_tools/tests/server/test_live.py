"""The commands and the background sync, against a real `doseguard serve` over TLS."""

import asyncio
import io
import json
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from doseguard.cli.main import main
from doseguard.events import Glucose
from doseguard.journal import JournalReader
from doseguard.monitors import load_pack
from doseguard.profile import profile_from_dict
from doseguard.session import Session
from doseguard.sync import background
from doseguard.sync.background import BackgroundSync
from doseguard.sync.enrolment import load_enrolment
from doseguard_host.policy import compile_pack
from doseguard_host.server.store import devices, logins, packs, people
from doseguard_host.server.store.journals import DeviceJournals
from edge.tests.journal.support import START, setup_record, steps
from host_tools.tests.server.support import PASSWORD, wait_for, write_journal

pytestmark = pytest.mark.slow

TABLES = {
    "timezone": "UTC",
    "therapy": {"basal_u_per_h": 1, "isf_mgdl_per_u": 45, "carb_ratio_g_per_u": 10},
    "limits": {"max_basal_u_per_h": 3, "max_bolus_u": 10, "max_iob_u": 12},
}


class Device:
    def __init__(self, live, folder):
        self.live, self.name = live, folder.name
        self.journal, self.enrolment = folder / "j.db", folder / "host.json"
        flags = ["--url", live.url, "--tls-cert", live.certificate, "--out", self.enrolment]
        assert live.admin("enrol", self.name, "--person", self.name, *flags) == 0

    def change_enrolment(self, **changes):
        self.enrolment.write_text(replace(load_enrolment(self.enrolment), **changes).to_text())

    def sync(self, *flags):
        return main(["sync", "--journal", str(self.journal), "--host", str(self.enrolment), *flags])

    def is_on_host(self):
        with self.live.engine.connect() as db:
            journals = DeviceJournals(self.live.engine, devices.find(db, self.name))
        with JournalReader(self.journal) as reader:
            return list(journals.records(reader.id)) == list(reader.records())

    def publish(self, pack, serial):
        with self.live.engine.begin() as db:
            person = people.find(db, self.name)
            packs.publish(db, "test", person, pack, None, replaces=serial - 1, comment="")


@pytest.fixture
def device(live, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(background, "PAUSE_S", 0.05)
    monkeypatch.setattr(background, "IDLE_S", 0.1)
    made = Device(live, tmp_path)
    capsys.readouterr()
    return made


def test_sync_sends_what_is_new_and_prunes_only_on_request(device, capsys):
    assert "PRIVATE" not in device.enrolment.read_text()
    assert device.enrolment.stat().st_mode & 0o077 == 0
    device.change_enrolment(keep_records=0)
    write_journal(device.journal, [*steps(600), setup_record({}), *steps(200, first=600)])
    assert device.sync("--json") == 0 and device.is_on_host()
    write_journal(device.journal, steps(3, first=800))
    assert device.sync("--json", "--prune") == 0
    assert [json.loads(line) for line in capsys.readouterr().out.splitlines()] == [
        {"sent": 801, "confirmed": 801, "pruned": 0, "pack": None},
        {"sent": 3, "confirmed": 804, "pruned": 600, "pack": None},
    ]


def test_an_unknown_certificate_or_a_revoked_token_sends_nothing(device, capsys):
    write_journal(device.journal, steps(3))
    device.live.admin("revoke", device.name)
    assert device.sync() == 2 and "revoked" in capsys.readouterr().err
    device.change_enrolment(certificate="")
    assert device.sync() == 2 and "certificate verify failed" in capsys.readouterr().err


def test_a_tampered_journal_is_named_and_can_be_repaired(device, capsys):
    write_journal(device.journal, steps(400))
    with closing(sqlite3.connect(device.journal)) as db, db:
        db.execute("UPDATE segments SET data = substr(data, 1, 900) WHERE last_seq = 256")
    assert device.live.admin("carry", device.name, device.journal) == 2
    assert device.sync() == 1
    assert capsys.readouterr().err.count("j.db: record 1") == 2
    assert device.sync("--repair") == 0 and device.is_on_host()


def test_the_first_administrator_comes_from_the_command_line(live, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO(f"{PASSWORD}\nanother password\n"))
    assert live.admin("add-user", "Alice", "--admin") == live.admin("password", "alice") == 0
    assert logins.authenticate(live.engine, "alice", "another password", "test").is_admin
    capsys.readouterr()
    live.admin("list", "--json")
    assert json.loads(capsys.readouterr().out)["users"][0] == {"name": "alice", "admin": True}


def until(sync, session, condition):
    wait_for(lambda: sync.between_steps(session) or condition())


def notes(device):
    with JournalReader(device.journal) as reader:
        return [r.data["what"] for r in reader.records() if r.data["kind"] == "note"]


def test_packs_are_swapped_journaled_kept_over_a_restart_and_reversed(device):
    profile = profile_from_dict(TABLES | {"policy": {"parameters": {"hypo_floor_mgdl": 80}}})
    fitting = load_pack().select(["hypo_predicted"])
    with (
        BackgroundSync(device.enrolment, profile, device.journal) as sync,
        Session.open(profile, device.journal) as session,
    ):
        device.publish(fitting, 1)
        until(sync, session, lambda: session.pack.sha256 == fitting.sha256)
        device.publish(compile_pack("policy lacks_the_parameter { require: glucose > 60 }"), 2)
        until(sync, session, lambda: "pack_refused" in notes(device))
        device.publish(replace(fitting, parameters={}), 3)  # which cannot even be opened
        until(sync, session, lambda: notes(device).count("pack_refused") == 2)
        assert session.pack.sha256 == fitting.sha256
        session.handle(Glucose(START, 100))
        wait_for(device.is_on_host)
    with (
        BackgroundSync(device.enrolment, profile, device.journal) as sync,
        Session.open(profile, device.journal, pack=sync.starting_pack()) as session,
    ):
        assert session.pack.sha256 == fitting.sha256
        device.publish(None, 4)
        until(sync, session, lambda: session.pack.sha256 == load_pack().sha256)
    assert notes(device).count("pack_taken") == 2


def test_as_a_service_it_takes_a_pack_and_prunes_with_no_event_to_prompt_it(device):
    profile, pack = profile_from_dict(TABLES), load_pack().select(["hypo_predicted"])
    device.change_enrolment(keep_records=0)

    async def serve(sync, session):
        service = asyncio.create_task(sync.run(SimpleNamespace(session=session)))
        while not (session.journal.pruned_seq and session.pack.sha256 == pack.sha256):
            assert not service.done()
            await asyncio.sleep(0.05)
        service.cancel()

    with (
        BackgroundSync(device.enrolment, profile, device.journal) as sync,
        Session.open(profile, device.journal) as session,
    ):
        session.use_pack(load_pack().select(["eventual_low"]))
        session.journal.append([{"kind": "note"}] * 200)
        session.use_pack(load_pack())
        device.publish(pack, 1)
        asyncio.run(serve(sync, session))
        assert session.journal.pruned_seq == 1


def test_a_host_that_never_answers_holds_up_no_decision(device, monkeypatch):
    monkeypatch.setattr(background, "FAREWELL_S", 0)
    profile = profile_from_dict(TABLES)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        device.change_enrolment(url=f"http://127.0.0.1:{silent.getsockname()[1]}")
        with (
            BackgroundSync(device.enrolment, profile, device.journal) as sync,
            Session.open(profile, device.journal) as session,
        ):
            sync.between_steps(session)
            with silent.accept()[0] as waiting:
                assert waiting.recv(4096).startswith(b"GET")
                sync.between_steps(session)
                assert session.handle(Glucose(START, 50)).action == "suspend"
                waiting.setblocking(False)
                with pytest.raises(BlockingIOError):  # the request is still waiting
                    waiting.recv(1)


def test_run_syncs_in_the_background(device, tmp_path):
    lines = [f"{key} = {value!r}" for key, value in TABLES.items() if isinstance(value, str)]
    lines += [f"{t}.{k} = {v}" for t in ("therapy", "limits") for k, v in TABLES[t].items()]
    (tmp_path / "me.toml").write_text("\n".join(lines))
    flags = ["--profile", tmp_path / "me.toml", "--journal", device.journal]
    command = [sys.executable, "-m", "doseguard", "run", "--stdio", "--host", device.enrolment]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *flags], **pipes) as guard:
        print(json.dumps(steps(1)[0]["event"]), file=guard.stdin, flush=True)
        assert json.loads(guard.stdout.readline())["type"] == "decision"
        wait_for(device.is_on_host)
    assert guard.returncode == 0


def test_cuts_and_kills_at_random_points_lose_and_repeat_nothing(new_postgres_database, request):
    command = [sys.executable, "-m", "hw_tests.benchmarks.sync_faults", "--faults", "20"]
    command += ["--database", new_postgres_database()]
    done = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["identical"] and len(result["faults"]) == 3 and result["pruned"] > 0
