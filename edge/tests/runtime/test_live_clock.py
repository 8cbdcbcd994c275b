import asyncio
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from doseguard.events import Carbs, Command, Glucose, Restart, Tick
from doseguard.runtime import clock, live
from edge.tests.runtime.live_support import START, Ward, eventually, profile

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Machine:
    wall, up_s = START, 100.0


@pytest.fixture
def machine(monkeypatch, tmp_path):
    machine = Machine()
    machine.boot = tmp_path / "boot"
    machine.boot.write_text("first")
    monkeypatch.setattr(clock, "_wall", lambda: machine.wall)
    monkeypatch.setattr(clock, "_since_boot_s", lambda: machine.up_s)
    monkeypatch.setattr(clock, "BOOT_ID", machine.boot)
    return machine


@pytest.fixture
def ward(tmp_path, machine):
    ward = Ward(tmp_path)
    ward.clock = None
    return ward


@pytest.mark.slow
def test_field_failure_12_neither_1970_nor_the_leap_from_it_ages_insulin(
    ward, machine, monkeypatch
):
    monkeypatch.setattr(live, "WALL_CHECK_S", 0.01)

    async def scenario():
        async with ward.running(profile("shadow")) as guard:
            ward.meal_bolus("a", 4)
            await guard.settle()
        machine.wall, machine.up_s = EPOCH, 5.0
        machine.boot.write_text("second")
        ward.steps.clear()
        async with ward.running(profile("shadow")) as guard:
            assert ward.steps[0][0] == Restart(START)
            machine.wall = START + timedelta(days=20 * 365)
            await eventually(lambda: guard.now() == machine.wall)
            assert guard.submit(Tick(START)).iob_u == pytest.approx(4)

    asyncio.run(scenario())


@pytest.mark.slow
@pytest.mark.parametrize("slow_min", [120, -120, 10])
def test_a_corrected_clock_is_followed_and_the_newest_reading_counts(
    ward, machine, monkeypatch, slow_min
):
    monkeypatch.setattr(live, "WALL_CHECK_S", 0.01)

    async def scenario():
        async with ward.running() as guard:
            ward.sensor.context.emit(Glucose(START, 226))
            machine.up_s += 60
            machine.wall += timedelta(minutes=1 + slow_min)
            await eventually(lambda: guard.now() == machine.wall)
            ward.sensor.context.emit(Glucose(guard.now(), 50, at=machine.wall))
            decision = guard.submit(Command(START, "a", bolus_u=1))
            await guard.settle()
        assert (decision.t, decision.glucose_mgdl, decision.bolus_u) == (machine.wall, 50, 0)
        assert ward.pump.temporary.u_per_h == 0
        ward.steps.clear()
        async with ward.running():
            assert type(ward.steps[0][0]) is Tick

    asyncio.run(scenario())


@pytest.mark.parametrize(("wall_moved_s", "first"), [(30, Tick), (3600, Restart)])
def test_a_restart_within_one_boot_knows_how_long_it_took(ward, machine, wall_moved_s, first):
    async def scenario():
        async with ward.running():
            machine.up_s += 30
            machine.wall += timedelta(seconds=wall_moved_s)
        ward.steps.clear()
        async with ward.running():
            assert type(ward.steps[0][0]) is first

    asyncio.run(scenario())


def test_the_clock_runs_evenly_through_the_end_of_summer_time(machine):
    machine.wall = datetime(2026, 10, 25, 0, 30, tzinfo=UTC)
    guards = clock.LiveClock(ZoneInfo("Europe/Berlin"))
    before = guards.now()
    machine.up_s += 3600
    assert (f"{before:%H:%M}", f"{guards.now():%H:%M}") == ("02:30", "02:30")
    assert guards.now() - before == timedelta(hours=1)


def test_a_line_takes_the_guards_time_and_keeps_its_distance_to_at(ward):
    async def scenario():
        async with ward.running() as guard:
            times = {"t": "2031-01-01T10:00:00Z", "at": "2031-01-01T09:30:00Z"}
            guard.submit_line(json.dumps({"type": "carbs", "g": 20, **times}), 1)
            assert ward.steps[-1][0] == Carbs(START, 20, at=START - timedelta(minutes=30))
            assert guard.submit_line('{"type": "tick"}', 2)["type"] == "decision"
            error = guard.submit_line('{"type": "command", "id": "c", "bolus_u": "1,5"}', 3)
            assert (error["line"], error["id"]) == (3, "c") and "bolus_u" in error["message"]
            times = {"t": "8999-01-01T10:00:00Z", "at": "1900-01-01T09:30:00Z"}
            far = guard.submit_line(json.dumps({"type": "carbs", "g": 20, **times}), 4)
            assert far["type"] == "error"

    asyncio.run(scenario())
