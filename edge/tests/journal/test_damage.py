import shutil
import sqlite3
from contextlib import closing

import pytest

from doseguard.errors import InputError
from doseguard.journal import Journal, JournalReader, is_journal
from edge.tests.journal.support import contents, setup_record, steps

RECORDS = [setup_record(), *steps(150)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "journal.db"
    with Journal.open(path) as journal:
        journal.put_blob(bytes(range(256)) * 20)
        for record in RECORDS:
            journal.append([record], command_id=record.get("event", {}).get("id"))
        journal.append([], snapshot={"iob_u": 4})
    return path.read_bytes()


def reopen(folder, data):
    folder.mkdir()
    path = folder / "journal.db"
    path.write_bytes(data)
    with Journal.open(path) as journal:
        kept = [record for record in contents(journal) if record["kind"] != "note"]
        assert kept == [record for record in RECORDS if record in kept]
        if journal.damage:
            assert (folder / "journal.db.damaged-1").read_bytes() == data
        for record in kept[1:]:
            if record["event"]["type"] == "command":
                assert journal.has_command(record["event"]["id"])
        journal.append(steps(1))
        return journal.damage, kept


def offsets(whole):
    return [0, 1, 15, 16, 63, 70, 72, 99, 100, 4096, *range(777, len(whole), 3571), len(whole) - 1]


@pytest.mark.slow
def test_a_cut_journal_opens_and_says_so(whole, tmp_path):
    counts = []
    for offset in sorted(offsets(whole)):
        damage, kept = reopen(tmp_path / str(offset), whole[:offset])
        assert "was damaged" in damage
        counts.append(len(kept))
    assert counts == sorted(counts) and counts[0] == 0 and counts[-1] >= 128


def test_a_journal_whose_end_became_nuls_loses_nothing_silently(whole, tmp_path):
    for offset in offsets(whole):
        damage, kept = reopen(tmp_path / str(offset), whole[:offset].ljust(len(whole), b"\0"))
        assert damage or kept == RECORDS


@pytest.mark.parametrize("padding", [1, 4096])
def test_a_padded_journal_keeps_everything(whole, tmp_path, padding):
    damage, kept = reopen(tmp_path / "padded", whole + bytes(padding))
    assert "stray bytes" in damage and kept == RECORDS


def test_damage_that_sqlite_would_meet_only_when_writing_is_found_at_the_start(whole, tmp_path):
    renamed = whole.replace(b"damage TEXT", b"dxmage TEXT")
    for name, data in (("column", renamed), ("version", whole[:18] + b"\x09" + whole[19:])):
        damage, kept = reopen(tmp_path / name, data)
        assert damage and kept == RECORDS


def test_one_lost_page_loses_only_its_own_rows(whole, tmp_path):
    for start in range(0, len(whole), 4096):
        data = whole[:start] + bytes(4096) + whole[start + 4096 :]
        damage, kept = reopen(tmp_path / str(start), data)
        assert kept == RECORDS or (damage and (kept[-1] == RECORDS[-1] or len(kept) > 140))


def test_a_cut_write_ahead_log_is_noticed(tmp_path):
    (tmp_path / "live").mkdir()
    with Journal.open(tmp_path / "live/journal.db") as journal:
        for record in RECORDS[:9]:
            journal.append([record])
        shutil.copytree(tmp_path / "live", tmp_path / "cut")
    log = tmp_path / "cut/journal.db-wal"
    log.write_bytes(log.read_bytes()[:-10])
    with Journal.open(tmp_path / "cut/journal.db") as journal:
        assert "ends at record 8, but 9 were written" in journal.damage
        assert contents(journal) == RECORDS[:8]


def test_damage_is_reported_until_the_guard_has_written_again(whole, tmp_path):
    path = tmp_path / "journal.db"
    path.write_bytes(whole + b"\0")
    Journal.open(path).close()
    with Journal.open(path) as journal:
        assert journal.damage and journal.snapshot() == (151, {"iob_u": 4})
        journal.append(steps(1))
    with Journal.open(path) as journal:
        assert journal.damage is None


def test_a_gap_is_noted_and_the_snapshot_keeps_its_place(whole, tmp_path):
    path = tmp_path / "journal.db"
    path.write_bytes(whole)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM records WHERE seq IN (140, 141, 142)")
    with Journal.open(path) as journal:
        assert contents(journal)[139] == {"kind": "note", "what": "records_lost", "count": 3}
        assert journal.snapshot()[0] == journal.last_seq == 149


@pytest.mark.parametrize("kind", ["text", "database"])
def test_another_kind_of_file_is_refused_untouched(tmp_path, kind):
    path = tmp_path / "mine"
    if kind == "text":
        path.write_text("time,glucose_mgdl\n")
    else:
        with closing(sqlite3.connect(path)) as db:
            db.execute("CREATE TABLE mine (x)")
    before = path.read_bytes()
    for opener in (Journal.open, JournalReader):
        with pytest.raises(InputError, match="not a doseguard journal"):
            opener(path)
    assert not is_journal(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
