import asyncio
from contextlib import suppress

import pytest

from doseguard.events import Tick
from doseguard.links.base import Buzzer, Deadlines
from doseguard.runtime.services import Service
from edge.tests.runtime.live_support import START, Ward, eventually, hang


async def stubborn():
    with suppress(asyncio.CancelledError):
        await hang()
    await hang()


async def odd_error():
    raise KeyError("not a link's error\nat all")


async def gives_up():
    raise asyncio.CancelledError


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [hang, stubborn, odd_error, gives_up])
@pytest.mark.parametrize("call", ["status", "give_bolus", "reconcile"])
def test_field_failure_25_a_failing_call_raises_an_alert_and_the_link_comes_back(
    tmp_path, call, trouble
):
    async def scenario():
        ward = Ward(tmp_path)
        async with ward.running() as guard:
            ward.steady()
            ward.pump.deadlines = Deadlines(0.05, 0.05, 0.05, 0.05)
            ward.pump.before = dict.fromkeys((call, "close", "connect"), trouble)
            ward.meal_bolus("a", 1)
            await guard.settle(poll=True)
            await eventually(lambda: "pump_unreachable" in ward.last.alerts)
            decision = ward.read(185)
            assert decision.glucose_mgdl == 185 and decision.iob_u > 0.9
            assert "delivery_uncertain" in decision.alerts and decision.alarm
            ward.pump.deadlines, ward.pump.before = Deadlines(), {}
            await eventually(lambda: ward.told_u("a"))
        assert ward.pump.calls.count("give_bolus") == 1

    asyncio.run(scenario())


@pytest.mark.parametrize("call", ["connect", "listen"])
def test_a_hung_sensor_does_not_hold_up_the_pump(tmp_path, call):
    async def scenario():
        ward = Ward(tmp_path)
        ward.sensor.before[call] = hang
        async with ward.running(connects=False):
            await eventually(lambda: "status" in ward.pump.calls)
            ward.read(50)
            await eventually(lambda: ward.pump.temporary)
        assert ward.pump.temporary.u_per_h == 0 and ward.sensor.calls.count("connect") == 1

    asyncio.run(scenario())


def test_a_history_download_gives_way_to_a_suspension_and_is_taken_up_again(tmp_path):
    async def scenario():
        ward = Ward(tmp_path)
        ward.pump.before["reconcile"] = hang
        ward.pump.deadlines = Deadlines(refresh_s=3600)
        async with ward.running(connects=False):
            await eventually(lambda: "reconcile" in ward.pump.calls)
            ward.read(50)
            await eventually(lambda: ward.pump.calls.count("reconcile") == 2)
        assert ward.pump.temporary.u_per_h == 0 and ward.pump.calls.count("connect") == 1

    asyncio.run(scenario())


def test_a_failing_service_stops_nothing_and_the_buzzer_survives_a_reconnection(tmp_path):
    class Broken(Service):
        async def run(self, runtime):
            raise RuntimeError

        def decided(self, event, decision):
            raise RuntimeError

    async def scenario():
        ward = Ward(tmp_path)
        async with ward.running(services=[Broken()]) as guard:
            guard.sound(Buzzer.URGENT)
            await guard.settle()
            ward.pump.buzzer, ward.pump.before["status"] = None, odd_error
            await guard.settle(poll=True)
            ward.pump.before.clear()
            await eventually(lambda: ward.pump.buzzer == Buzzer.URGENT)
            assert guard.submit(Tick(START)).t == START

    asyncio.run(scenario())
