"""The Bluetooth drivers inside the live runtime."""

import pytest

from doseguard.links.ble.codecs.pump_history import Opaque
from doseguard.links.ble.codecs.uuids import Characteristic
from hw_tests.ble.fault_run import FaultRun, check, live_guard
from hw_tests.ble.support import until

pytestmark = pytest.mark.slow


async def test_whatever_fails_the_journal_holds_each_bolus_of_the_pump_once(
    bench, tmp_path, monkeypatch
):
    monkeypatch.setattr("doseguard.links.ble.connection.OPERATION_S", 2.0)
    async with bench.running("cgm", "pump"):
        tally = await FaultRun(bench, tmp_path / "journal.db", seed=3).play(boluses=14)
    check(tally)
    assert len(tally.faults) >= 3


async def test_a_low_reading_interrupts_a_history_download(bench, tmp_path):
    async with bench.running("cgm", "pump") as rig:
        for _ in range(5000):
            rig.pump.core.record(0xF000, Opaque(b""))
        sent = []
        rig.pump.records.pace_s = 0.1
        rig.pump.interfere = lambda source, value: sent.append(source) or value
        async with live_guard(bench, tmp_path / "journal.db"):
            await until(lambda: Characteristic.PUMP_HISTORY in sent)
            await bench.measure(50)
            await until(lambda: bench.meter.temporary)
            assert bench.meter.temporary.u_per_h == 0
            assert len(sent) < 1000


async def test_field_failure_25_a_hung_pump_holds_up_no_reading(bench, tmp_path):
    async with bench.running("cgm", "pump") as rig, live_guard(bench, tmp_path / "j.db") as guard:
        await guard.settle()
        rig.pump.responsive.clear()
        for mgdl in (60, 55, 50):
            await bench.measure(mgdl)
            await until(lambda: guard.session.last_t == bench.now())
        assert bench.meter.temporary is None
        rig.pump.responsive.set()
        await until(lambda: bench.meter.temporary)
        assert bench.meter.temporary.u_per_h == 0


async def test_the_pumps_own_news_and_a_lost_link_need_no_timer(bench, tmp_path, monkeypatch):
    for name in ("ble.pump.QUIET_POLL_S", "base.PumpLink.poll_s"):
        monkeypatch.setattr(f"doseguard.links.{name}", 3600)
    async with (
        bench.running("cgm", "pump") as rig,
        live_guard(bench, tmp_path / "j.db", on_own_time=True) as guard,
    ):
        await guard.settle()
        for stopped in (True, False, True):
            rig.pump.core.stop_by_wearer(stopped)
            await until(lambda stopped=stopped: ("pump_suspended" in guard._alerts) == stopped)
        await guard.settle()
        await rig.pump.go_away()
        await until(lambda: "pump_unreachable" in guard._alerts)
