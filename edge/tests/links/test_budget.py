import asyncio

import pytest

from doseguard.errors import InputError
from doseguard.links.budget import ConnectBudget
from doseguard.links.memory import MemoryFile


@pytest.mark.parametrize("reboots", [False, True])
def test_field_failure_26_a_restart_every_ten_seconds_cannot_refill_the_budget(tmp_path, reboots):
    attempts, now_s = 0, [0.0]
    for life in range(360):
        now_s[0] = 5.0 if reboots else 10.0 * life
        ends_s = now_s[0] + 10
        memory = MemoryFile(tmp_path / "n").section("pump")
        budget = ConnectBudget(memory, 60, f"{life * reboots}", lambda: now_s[0])
        while now_s[0] + budget.wait_s() < ends_s:
            now_s[0] += budget.wait_s()
            budget.spend()
            attempts += 1
    minutes = 360 * (15 if reboots else 10) / 60
    assert 8 <= attempts <= 8 + minutes


def test_power_cuts_between_good_days_never_make_a_link_wait(monkeypatch):
    memory, now_s = MemoryFile().section("pump"), [0.0]

    async def sleep(seconds):
        now_s[0] += seconds

    monkeypatch.setattr(asyncio, "sleep", sleep)
    for boot in range(30):
        now_s[0] = 20.0
        budget = ConnectBudget(memory, 60, f"{boot}", lambda: now_s[0])
        assert budget.wait_s() == 0
        budget.spend(), budget.spend()
        asyncio.run(budget.save_refill())


def test_waits_double_until_the_link_has_worked():
    budget = ConnectBudget(MemoryFile().section("pump"), 60, "boot", lambda: 0.0)
    waits_s = []
    for _ in range(4):
        waits_s.append(budget.wait_s())
        budget.spend()
    budget.worked()
    assert [*waits_s, budget.wait_s()] == [0, 0.25, 0.5, 1, 0]


def test_version_1_notes_open_and_newer_ones_are_refused(tmp_path):
    path = tmp_path / "notes"
    path.write_text('{"version": 1, "links": {"pump": {"cursor": 4}}}')
    assert MemoryFile(path).section("pump").get("cursor") == 4
    path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer"):
        MemoryFile(path)


@pytest.mark.parametrize("content", [b"", b"\0\0", b"[]", b'{"version": 1, "links": {"a": 1}}'])
def test_damaged_notes_start_afresh(tmp_path, content):
    (tmp_path / "notes").write_bytes(content)
    assert MemoryFile(tmp_path / "notes").section("a").get("cursor") is None


def test_notes_last_for_the_run_when_the_disk_fails(tmp_path):
    memory = MemoryFile(tmp_path / "gone" / "notes").section("pump")
    assert (memory.set("cursor", 4), memory.get("cursor")) == (False, 4)


def test_notes_are_rewritten_in_place_and_a_torn_write_is_not_believed(tmp_path):
    path = tmp_path / "links"
    memory = MemoryFile(path).section("pump")
    memory.set("cursor", 41)
    inode = path.stat().st_ino
    assert memory.set("cursor", 7) and path.stat().st_ino == inode
    assert MemoryFile(path).section("pump").get("cursor") == 7
    path.write_bytes(path.read_bytes().replace(b": 7}", b": 9}"))
    assert MemoryFile(path).section("pump").get("cursor") is None
