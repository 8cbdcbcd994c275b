import resource
import signal
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.journal import BrokenChain, Journal, JournalReader, JournalUnwritable, chain, segment
from edge.tests.journal.support import contents, setup_record, steps


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my journal?#.db"


def write(path, records):
    with Journal.open(path) as journal:
        journal.append(records)


def edit(path, statement, *parameters):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, parameters).fetchall()


def test_everything_survives_a_restart(path):
    records = [setup_record(), *steps(400), {"kind": "note", "text": "ü\n\ud800"}]
    with Journal.open(path) as journal:
        sha256 = journal.put_blob(b"model")
        journal.append(records[:200], command_id="c1", snapshot={"b": 0.1, "a": [1]})
        assert journal.append(records[200:]) == 402
    with Journal.open(path) as journal:
        assert journal.damage is None
        assert contents(journal) == records
        assert journal.snapshot() == (200, {"b": 0.1, "a": [1]})
        assert journal.has_command("c1") and not journal.has_command("c2")
        assert journal.blob(sha256) == b"model" and journal.blob("0" * 64) is None


def test_sealing_changes_no_record_or_hash(path):
    records = steps(300)
    write(path, records)
    expected = chain.extend(chain.GENESIS, 1, map(chain.encode, records))
    assert edit(path, "SELECT count(*) FROM segments") == [(2,)]
    with JournalReader(path) as reader:
        for seq in (1, 127, 128, 129, 256, 299, 300):
            assert list(reader.records(seq)) == expected[seq:]
            assert reader.hash_at(seq) == expected[seq - 1].hash
        assert reader.hash_at(0) == chain.GENESIS and reader.hash_at(301) is None


def test_a_second_guard_is_refused_even_through_a_link(path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    with Journal.open(path), pytest.raises(InputError, match="another guard"):
        Journal.open(tmp_path / "link")
    Journal.open(path).close()


def test_a_reader_keeps_its_place_while_the_guard_writes_and_seals(path):
    with Journal.open(path) as journal, JournalReader(path) as reader:
        journal.append(steps(100))
        stream = reader.records()
        next(stream)
        journal.append(steps(300, first=100))
        assert [record.seq for record in stream] == list(range(2, 401))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE records SET body = replace(body, '0.5', '5') WHERE seq = 290", "record 290 does"),
        ("DELETE FROM records WHERE seq = 280", "record 280 is missing"),
        ("DELETE FROM segments WHERE last_seq = 128", "record 1 is missing"),
        ("DELETE FROM segments WHERE last_seq = 256", "record 129 is missing"),
        ("UPDATE segments SET data = 'x' WHERE last_seq = 256", "record 129 does"),
    ],
)
def test_tampering_is_named(path, statement, message):
    write(path, steps(300))
    edit(path, statement)
    with JournalReader(path) as reader, pytest.raises(BrokenChain, match=message):
        contents(reader)


def test_tampering_inside_a_segment_is_named(path):
    write(path, steps(300))
    [(sealed,)] = edit(path, "SELECT data FROM segments WHERE last_seq = 128")
    records = segment.unpack(sealed)
    records[40] = records[40]._replace(body=records[40].body.replace(b"0.5", b"5.0"))
    edit(
        path, "UPDATE segments SET data = ? WHERE last_seq = 128", segment.pack(bytes(32), records)
    )
    with JournalReader(path) as reader, pytest.raises(BrokenChain, match="record 41 does not"):
        contents(reader)


RECORDS = chain.extend(chain.GENESIS, 1, map(chain.encode, steps(9)))
SEALED = segment.pack(chain.GENESIS, RECORDS)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.integers(0, len(SEALED) - 1), st.binary(max_size=3), st.integers(0, 3))
def test_a_changed_segment_is_refused_or_reads_the_same(start, inserted, removed):
    try:
        assert segment.unpack(SEALED[:start] + inserted + SEALED[start + removed :]) == RECORDS
    except InputError as error:
        assert str(error)


def test_an_over_compressed_segment_is_refused():
    bomb = SEALED[: 81 + 9 * 4] + zlib.compress(bytes(20 * 2**20), 1)
    with pytest.raises(segment.SegmentTooLarge):
        segment.unpack(bomb)


def test_a_full_disk_loses_nothing_and_needs_no_restart(path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with Journal.open(path) as journal:
        journal.append(steps(3))
        resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
        try:
            with pytest.raises(JournalUnwritable):
                journal.append(steps(3, first=3), command_id="lost", snapshot={})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert not journal.has_command("lost") and journal.snapshot() is None
        assert journal.append(steps(3, first=6)) == 6
        assert contents(journal) == steps(3) + steps(3, first=6)


def test_a_deleted_journal_is_unwritable(path):
    with Journal.open(path) as journal:
        path.unlink()
        with pytest.raises(JournalUnwritable):
            journal.append(steps(1))


WRITE_FOR_EVER = """
import sys
from doseguard.journal import Journal
journal = Journal.open(sys.argv[1])
while True:
    print(journal.append([{"kind": "note", "text": "x" * 300}] * 7, snapshot={}), flush=True)
"""


def test_what_was_acknowledged_survives_a_kill(path):
    for appends in (1, 18, 19, 40):
        command = [sys.executable, "-c", WRITE_FOR_EVER, path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            acknowledged = [int(writer.stdout.readline()) for _ in range(appends)][-1]
            writer.send_signal(signal.SIGKILL)
        with Journal.open(path) as journal:
            assert journal.damage is None
            assert len(contents(journal)) == journal.snapshot()[0] >= acknowledged


def test_pruning_stops_at_a_confirmed_place_where_replay_can_start(path):
    week = [setup_record({"iob": 1}), *steps(199)]
    with Journal.open(path) as journal:
        journal.append([setup_record(), *steps(199), *week * 3], command_id="old", snapshot={})
        assert journal.prune(199, journal.hash_at(199)) == 0
        assert journal.prune(500, b"not the hash of that record") == 0
        assert journal.prune(500, journal.hash_at(500), keep_records=500) == 200
        assert journal.prune(500, journal.hash_at(500)) == 200
    with Journal.open(path) as journal:
        assert journal.damage is None and journal.has_command("old")
        assert contents(journal) == week * 2
        assert journal.hash_at(400) is not None and journal.hash_at(399) is None


def test_pruning_keeps_what_follows_the_snapshot(path):
    with Journal.open(path) as journal:
        journal.append(steps(10), snapshot={})
        journal.append([*steps(10), setup_record({}), *steps(200)])
        assert journal.prune(221, journal.hash_at(221)) == 0


def test_a_newer_journal_is_refused(path):
    write(path, steps(1))
    edit(path, "PRAGMA user_version = 2")
    for opener in (Journal.open, JournalReader):
        with pytest.raises(InputError, match="format 2 is newer"):
            opener(path)


def test_a_version_1_journal_still_opens(path):
    path.write_bytes(zlib.decompress((Path(__file__).parent / "version-1.db.zlib").read_bytes()))
    with Journal.open(path) as journal:
        assert journal.damage is None and journal.has_command("c1")
        assert contents(journal) == [{"kind": "note", "n": n} for n in range(130)]
        assert journal.snapshot() == (130, {"iob_u": 1.5})
