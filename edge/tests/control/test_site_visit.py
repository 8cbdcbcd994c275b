"""The alerts of upkeep, and what `status` tells a visitor."""

import json
import time
from datetime import timedelta
from types import SimpleNamespace

import pytest

from doseguard.cli.checks.machine import check_clock
from doseguard.events import Glucose, Tick
from doseguard.links.base import LinkError
from doseguard.runtime import upkeep
from doseguard.session import timekeeper
from edge.tests.control.test_socket import command, serving, ward
from edge.tests.control.test_wearer import wearing
from edge.tests.runtime.live_support import START, eventually, profile
from edge.tests.runtime.test_live_clock import machine

__all__ = ["machine", "ward"]


def announced(ward, code):
    return [each.urgency for _, d in ward.steps for each in d.announce if each.code == code]


async def test_a_reservoir_and_a_battery_that_run_down_alert_in_steps(ward):
    async with ward.running() as guard:
        for left in (100, 25, 26, 24, 20, 21, 10, 11, 4, 1, 0):
            ward.pump.supplies = {"reservoir_u": left, "battery_percent": left}
            await guard.settle(poll=True)
        for code in ("reservoir_low", "pump_battery_low"):
            assert announced(ward, code) == ["notice", "warning"]
        assert announced(ward, "reservoir_empty") == ["urgent"]
        assert len([e for e, _ in ward.steps if getattr(e, "code", "") == "pump_battery_low"]) == 2
    async with ward.running() as guard:
        ward.pump.supplies = {"reservoir_u": 200, "battery_percent": 100}
        await guard.settle(poll=True)
        assert ward.last.alerts == ("glucose_stale",)


@pytest.fixture
def pi(ward, machine, tmp_path, monkeypatch):
    """A machine of its own with no network, whose hardware clock has woken in 1970."""
    ward.clock = None
    (rtc := tmp_path / "rtc" / "rtc0" / "since_epoch").parent.mkdir(parents=True)
    rtc.write_text("35\n")
    (battery := tmp_path / "power" / "ups" / "uevent").parent.mkdir(parents=True)
    monkeypatch.setattr(upkeep, "POWER_SUPPLIES", tmp_path / "power")
    monkeypatch.setattr(timekeeper, "HARDWARE_CLOCKS", tmp_path / "rtc")
    monkeypatch.setattr(timekeeper, "TIMESYNCD", tmp_path / "none")
    monkeypatch.setattr(timekeeper, "WHOLE_MACHINE", [tmp_path])
    monkeypatch.setattr(timekeeper, "_kernel_is_synchronised", lambda: False)

    def wait(minutes):
        machine.up_s += 60 * minutes
        machine.wall += timedelta(minutes=minutes)
        ward.guard.submit(Tick(ward.guard.now()))
        return ward.last.alerts

    return SimpleNamespace(rtc=rtc, battery=battery, wait=wait)


async def test_the_devices_battery_and_disk(ward, pi, monkeypatch):
    async with ward.running():
        told = "POWER_SUPPLY_STATUS={}\nPOWER_SUPPLY_CAPACITY=1\n"
        pi.battery.write_text(told.format("Discharging"))
        monkeypatch.setattr(upkeep.shutil, "disk_usage", lambda _: SimpleNamespace(free=90e6))
        pi.wait(5)
        assert announced(ward, "device_battery_low") == ["warning"]
        assert announced(ward, "disk_low") == ["notice"]
        pi.battery.write_text(told.format("Charging"))
        assert "device_battery_low" not in pi.wait(5)


async def test_a_hardware_clock_confirms_the_time_only_if_it_has_kept_it(ward, pi):
    async with ward.running():
        assert "clock_unconfirmed" in pi.wait(5)
        assert [verdict for verdict, _ in check_clock(None)] == ["warning"]
        pi.rtc.write_text(f"{time.time():.0f}\n")
        assert "clock_unconfirmed" not in pi.wait(5)
        assert [verdict for verdict, _ in check_clock(None)] == ["ok"]


async def test_a_corrected_clock_ages_no_insulin_and_lasts_until_the_next_boot(
    ward, pi, machine, capsys
):
    later = START + timedelta(hours=7)
    async with wearing(ward, profile("shadow"), ()) as send:
        await send("pen", bolus_u=4)
        await send("exercise", minutes=60)
        assert "give the date too" in (await command(capsys, "enter clock 19:00"))[1]
        assert "forward by 7 h" in (await command(capsys, "enter clock 2026-03-02T19:00"))[1]
        assert (ward.guard.now(), ward.last.iob_u) == (later, 4)
        assert "until 20:00" in (await send("status"))["exercise"]["text"]
    async with wearing(ward, profile("shadow"), ()) as send:
        assert "until 20:00" in (await send("status"))["exercise"]["text"]
        assert "clock_unconfirmed" not in pi.wait(0) and ward.guard.now() == later
        machine.wall = later  # the network has set it, so the correction must not count twice
        assert ward.guard.now() == later
    machine.boot.write_text("second")
    async with wearing(ward, profile("shadow"), ()):
        assert "clock_unconfirmed" in pi.wait(0)
        assert "is right" in (await command(capsys, "enter clock 19:01"))[1]
        assert "clock_unconfirmed" not in pi.wait(0) and ward.guard.now() == later
        since = json.loads((await command(capsys, "status --since 1d --json"))[1])["since"]
    assert [step["seconds"] for step in since["clock_steps"]] == [7 * 3600]
    assert [each["cause"] for each in since["restarts"]] == ["stopped", "rebooted"]


async def test_check_exits_with_1_for_what_needs_attention(ward, capsys):
    assert (await command(capsys, "status --check"))[0] == 1
    async with serving(ward) as guard:
        assert "no trusted reading" in (await command(capsys, "status --check"))[1]
        ward.steady()
        assert "hyper" in ward.last.alerts
        assert await command(capsys, "status --check") == (0, "Attention  none is needed\n")
        ward.pump.supplies = {"reservoir_u": 15}
        await guard.settle(poll=True)
        status, said = await command(capsys, "status --check --json")
        assert (status, json.loads(said)["attention"][0]["code"]) == (1, "reservoir_low")
        assert (await command(capsys, "status"))[0] == 0


async def test_since_adds_up_a_day_whose_outages_are_known(ward, capsys):
    async def fail():
        raise LinkError("unplugged")

    def live(steps, reading=True):
        for step in range(steps):
            ward.clock.time += timedelta(minutes=5)
            t = ward.clock.time
            ward.guard.submit(Glucose(t, 120 + step % 3) if reading else Tick(t))

    async with serving(ward) as guard:
        ward.read(120, minutes=0)
        live(12)
        ward.pump.before = {"status": fail, "connect": fail}
        await guard.settle(poll=True)
        await eventually(lambda: not guard.links["pump"].connected)
        live(4)
        ward.pump.before = {}
        await guard.all_connected(30)
        live(8)
    ward.clock.time += timedelta(hours=1)
    async with serving(ward):
        ward.read(120, minutes=0)
        live(12, reading=False)
        _, said = await command(capsys, "status --since 2026-03-01 --json")
        since = json.loads(said)["since"]
        assert "pump: 1, 20 min in all" in (await command(capsys, "status --since 2w"))[1]
    # Four hours, less one stopped, 20 minutes with no pump, and 45 with no trusted reading.
    assert [since[key] / 60 for key in ("seconds", "running_s", "guarded_s")] == [240, 180, 115]
    assert (since["links"]["cgm"]["outages"], since["readings"]["seconds"]) == (0, 45 * 60)
    assert [each["cause"] for each in since["restarts"]] == ["stopped"]
    status, said = await command(capsys, f"status --since 170min --journal {ward.path} --json")
    since = json.loads(said)["since"]
    assert (status, since["links"]["pump"]["seconds"], len(since["in_use"])) == (0, 600, 1)
    for bad in ("yesterday", "2031-01-01"):
        assert (await command(capsys, f"status --since {bad} --journal {ward.path}"))[0] == 2


async def test_a_sensor_that_reads_every_15_minutes_guards_all_the_time(ward, capsys):
    async with serving(ward):
        for minutes in (0, 15, 15, 15, 15):
            ward.read(120, minutes)
        since = json.loads((await command(capsys, "status --since 1d --json"))[1])["since"]
    assert [since[key] for key in ("seconds", "running_s", "guarded_s")] == [3600] * 3


async def test_the_diary_and_the_survey_agree_on_which_edit_stands(ward, capsys):
    async with wearing(ward) as send:
        await send("note", id="n", revision=1, note="dizzy")
        await send("note", id="n", revision=2, note="fainted", adverse=True)
        await send("note", id="n", revision=1, note="dizzy")  # a retry, which undoes nothing
        for note in ("fell", "had a fit"):  # two at one moment
            await send("note", note=note, adverse=True)
        for mmol_per_l in (0.2, 3.2):  # an edit needs no revision
            ward.read(120)
            await send("ketones", id="k", mmol_per_l=mmol_per_l)
        entries = {entry["id"]: entry for entry in (await send("history"))["entries"]}
        assert (entries["n"]["note"], entries["k"]["mmol_per_l"]) == ("fainted", 3.2)
        since = json.loads((await command(capsys, "status --since 1d --json"))[1])["since"]
    assert [each["note"] for each in since["adverse_events"]] == ["fainted", "fell", "had a fit"]
