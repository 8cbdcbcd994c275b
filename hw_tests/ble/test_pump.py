import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import pytest

from doseguard.links.base import BolusOrder, LinkError, Outcome, Rate, RateOrder
from doseguard.links.ble.codecs import pump_control as control
from doseguard.links.ble.codecs import pump_doses as doses
from doseguard.links.ble.codecs import pump_status as state
from doseguard.links.ble.codecs.pump_history import EventType, Opaque
from doseguard.links.ble.codecs.uuids import Characteristic
from hw_tests.ble.support import START, corrupt, interfere_once, lose, until

pytestmark = pytest.mark.slow

ORDER = BolusOrder("c1", START, 3.0)
COMMAND, HISTORY = Characteristic.PUMP_COMMAND, Characteristic.PUMP_HISTORY


def ours(bench):
    return [(each.id, each.bolus_u) for each in bench.events if each.id]


def wearers(bench):
    return [each for each in bench.events if each.pump_id and each.final]


def set_rate_on_pump(core, u_per_h, minutes, context=doses.Context.DEVICE):
    rate = doses.TemporaryRate(doses.RateType.ABSOLUTE, u_per_h, minutes)
    core.set_rate(control.SetRate(rate, core.meter.temporary is not None, context=context))


@pytest.mark.parametrize("e2e", [True, False])
async def test_rates_are_set_changed_and_cancelled(bench, e2e):
    async with bench.running("pump") as rig:
        if not e2e:
            rig.pump.features &= ~state.Feature.E2E
        link = await bench.connected("pump")
        for rate in (Rate(2.5, 30), Rate(0.0, 60), None, None):
            assert (await link.set_rate(RateOrder("r", rate))).outcome is Outcome.ACCEPTED
            assert (await link.status()).temporary == bench.meter.temporary == rate
        await link.set_rate(RateOrder("r", Rate(2.075, 5)))
        assert bench.meter.temporary == Rate(2.07, 5)
        await bench.wait(10)  # it runs out, and the driver has not looked
        await link.set_rate(RateOrder("r", Rate(0.0, 30)))
        for rate, cause in ((Rate(40, 30), "out_of_range"), (Rate(1, 70_000), "unencodable")):
            assert (await link.set_rate(RateOrder("r", rate))).cause == cause
        assert bench.meter.temporary == Rate(0.0, 30)


async def test_a_stopped_pump_stays_stopped_and_its_alarm_is_told(bench):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        rig.pump.core.stop_by_wearer(True)
        rig.pump.annunciation = state.Annunciation(1, 0x003C, state.AnnunciationState.PENDING)
        status = await link.status()
        assert status.stopped_by_wearer
        assert status.fault.endswith("occlusion")
        assert (await link.give_bolus(ORDER)).outcome is Outcome.REFUSED
        assert (await link.set_rate(RateOrder("r", Rate(1, 30)))).outcome is Outcome.REFUSED
        assert await bench.wait(30) == 0


async def test_a_bolus_goes_once_and_a_cancelled_one_counts_for_what_went_in(bench):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        rig.pump.core.bolus_u_per_s = 0.02
        assert (await link.give_bolus(ORDER)).outcome is Outcome.ACCEPTED
        assert (await link.give_bolus(replace(ORDER, id="c2"))).cause == "too_many_boluses"
        await bench.wait(1)
        await link.reconcile([ORDER])
        assert bench.events == []
        assert await link.cancel_bolus("c1")
        await link.reconcile([ORDER])
        await link.give_bolus(ORDER)
        await bench.wait(5)
        assert ours(bench) == [("c1", 1.2)]
        assert rig.pump.core.bolus_total_u == 1.2


async def test_a_bolus_that_the_pump_enlarges_is_stopped(bench):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        core, start = rig.pump.core, rig.pump.core.start_bolus
        core.start_bolus = lambda order: start(
            replace(order, bolus=replace(order.bolus, fast_u=30))
        )
        await link.give_bolus(ORDER)
        await bench.wait(1)
        await link.reconcile([ORDER])
        assert (ours(bench), core.bolus_total_u) == ([("c1", 0)], 0)


@pytest.mark.parametrize("fault", [lose, corrupt])
async def test_a_bolus_whose_reply_is_spoilt_is_found_in_the_history(bench, fault):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        interfere_once(rig.pump, COMMAND, fault)
        giving = asyncio.create_task(link.give_bolus(ORDER))
        await until(lambda: rig.pump.core.boluses)
        # A killed guard loses its claim, but BlueZ keeps its link, with the counters mid-way.
        link._claim.close()
        link._claim = None
        restarted = await bench.connected("pump")
        with pytest.raises(LinkError):
            await giving
        await restarted.reconcile([ORDER])
        assert bench.events == []
        await bench.wait(1)
        await restarted.reconcile([ORDER])
        assert (ours(bench), wearers(bench)) == ([("c1", 3.0)], [])
        assert rig.pump.core.bolus_total_u == 3.0


async def unanswered_bolus(bench, link):
    """Set Bolus is written down and sent, but the link drops before the pump takes it."""
    pump = bench.rig.pump
    interfere_once(
        pump, Characteristic.PUMP_RECORD_ACCESS, lambda it: pump.responsive.clear() or it
    )
    giving = asyncio.create_task(link.give_bolus(ORDER))
    await until(lambda: "c1" in link.context.memory.get("ledger", {}).get("attempts", ()))
    await pump.drop_link()
    with pytest.raises(LinkError):
        await giving
    pump.responsive.set()
    await link.close()


async def test_a_bolus_that_never_arrived_is_not_taken_for_the_wearers_equal_one(bench):
    async with bench.running("pump") as rig:
        await unanswered_bolus(bench, await bench.connected("pump"))
        rig.pump.core.bolus_by_wearer(3.0)
        await bench.wait(1)
        never_handed_over = BolusOrder("c2", bench.now(), 1.0)
        await (await bench.connected("pump")).reconcile([ORDER, never_handed_over])
        assert ours(bench) == [("c1", 0), ("c2", 0)]
        assert [(each.bolus_u, each.at) for each in wearers(bench)] == [(3.0, START)]


async def test_a_doubtful_bolus_counts_in_full_if_the_history_is_lost(bench):
    async with bench.running("pump") as rig:
        set_rate_on_pump(rig.pump.core, 0.5, 30)
        await unanswered_bolus(bench, await bench.connected("pump"))
        rig.pump.core.lose_history()
        await (await bench.connected("pump")).reconcile([ORDER])
        assert ours(bench) == [("c1", 3.0)]


async def test_with_its_notes_lost_or_unwritable_the_driver_takes_no_chances(bench):
    async with bench.running("pump") as rig:
        await bench.wait(1)
        bench.memory_path = bench.memory_path.parent / "no-such-folder" / "links.json"
        link = await bench.connected("pump")
        await link.reconcile([ORDER])
        assert ours(bench) == [("c1", 3.0)]
        assert (await link.give_bolus(replace(ORDER, id="c2"))).cause == "disk_unwritable"
        assert rig.pump.core.boluses == {}


@pytest.mark.parametrize("clock_error_h", [0, -5, 5])
async def test_the_wearers_bolus_is_never_dated_too_early(bench, clock_error_h):
    async with bench.running("pump") as rig:
        rig.pump.core.clock_error = timedelta(hours=clock_error_h)
        link = await bench.connected("pump")
        await link.reconcile([])
        await bench.wait(10)
        rig.pump.core.bolus_by_wearer(2.0)
        await bench.wait(10)
        interfere_once(rig.pump, HISTORY, lose, skip=3)  # the record that says it was delivered
        await link.reconcile([])
        await link.reconcile([])
        (bolus,) = wearers(bench)
        assert bolus.bolus_u == 2.0
        assert bolus.at == START + timedelta(minutes=20 if clock_error_h else 10)
        assert {each.pump_id for each in bench.events} == {bolus.pump_id}


async def test_a_lost_record_is_not_taken_for_a_history_that_started_again(bench):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        await link.give_bolus(ORDER)
        await bench.wait(1)
        await link.reconcile([ORDER])
        interfere_once(rig.pump, HISTORY, lose)
        with pytest.raises(LinkError, match="0 history records came"):
            await link.reconcile([])
        await link.close()
        await (await bench.connected("pump")).reconcile([])
        assert [(each.id, each.bolus_u) for each in bench.events] == [("c1", 3.0)]


async def test_a_rate_that_the_wearer_ran_unseen_is_reported(bench):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        set_rate_on_pump(rig.pump.core, 3.0, 30)
        await bench.wait(30)
        await link.reconcile([])
        assert [(e.basal_u_per_h, e.minutes, e.at) for e in bench.events] == [(3.0, 30, START)]


async def test_a_change_of_basal_as_tidepools_mock_writes_it_is_skipped(bench):
    async with bench.running("pump") as rig:
        core = rig.pump.core
        core.record(EventType.BASAL_CHANGED, Opaque(bytes.fromhex("17f022f055")))  # no flags
        await (link := await bench.connected("pump")).reconcile([])
        await link.close()
        link = await bench.connected("pump")
        assert (await link.give_bolus(ORDER)).outcome is Outcome.ACCEPTED
        await bench.wait(1)
        await link.reconcile([ORDER])
        assert [(each.id, each.bolus_u) for each in bench.events] == [("c1", 3.0)]


async def test_a_record_that_always_fails_its_crc_is_doubted_and_passed(bench):
    async with bench.running("pump") as rig:
        for bolus_u in (1.0, 2.0):
            rig.pump.core.bolus_by_wearer(bolus_u)
            await bench.wait(1)
        rig.pump.interfere = lambda source, value: (
            corrupt(value) if source is HISTORY and value[2] == 2 else value
        )
        link = await bench.connected("pump")
        with pytest.raises(LinkError, match="crc"):
            await link.reconcile([])
        await link.close()
        await link.connect()
        await link.reconcile([])
        assert bench.events.pop(0).code == "iob_unknown"
        assert [each.bolus_u for each in wearers(bench)] == [1.0, 2.0]


async def test_history_that_comes_newest_first_is_read_whole_and_in_order(bench):
    async with bench.running("pump") as rig:
        records, sent = rig.pump.records, []
        for tenths in range(1, 11):
            rig.pump.core.bolus_by_wearer(tenths / 10)
            await bench.wait(1)
        oldest_first = records._select
        records._select, records.pace_s = lambda first: oldest_first(first)[::-1], 0.05
        rig.pump.interfere = lambda source, value: (source is HISTORY and sent.append(1)) or value
        link = await bench.connected("pump")
        download = asyncio.create_task(link.reconcile([]))
        await until(lambda: len(sent) > 3)
        download.cancel()
        await asyncio.wait([download])
        records.pace_s = 0
        await link.reconcile([])
        assert [each.bolus_u for each in wearers(bench)] == [n / 10 for n in range(1, 11)]


async def test_a_history_download_gives_way_to_a_suspension_and_then_resumes(bench):
    async with bench.running("pump") as rig:
        core, sent = rig.pump.core, []
        for _ in range(100):
            core.bolus_by_wearer(0.1)
            await bench.wait(1)
        link = await bench.connected("pump")
        rig.pump.interfere = lambda source, value: (
            (source is HISTORY and sent.append(value)) or value
        )
        rig.pump.records.pace_s = 0.05
        download = asyncio.create_task(link.reconcile([]))
        await until(lambda: len(sent) > 10)
        download.cancel()
        with suppress(asyncio.CancelledError):
            await download
        assert (await link.set_rate(RateOrder("r", Rate(0.0, 30)))).outcome is Outcome.ACCEPTED
        assert bench.meter.temporary == Rate(0.0, 30)
        assert len(sent) < len(core.history) / 2
        assert wearers(bench)
        rig.pump.records.pace_s = 0
        await link.reconcile([])
        assert len(wearers(bench)) == len({each.pump_id for each in bench.events}) == 100


async def test_a_call_cancelled_at_any_point_does_not_upset_the_next(bench):
    async with bench.running("pump"):
        link = await bench.connected("pump")
        for turns in range(0, 120, 3):
            call = asyncio.create_task(link.reconcile([]) if turns % 2 else link.status())
            for _ in range(turns):
                await asyncio.sleep(0)
            call.cancel()
            await asyncio.wait([call])
            await link.set_rate(RateOrder("r", Rate(0.0, turns + 1)))
            assert bench.meter.temporary == Rate(0.0, turns + 1)


async def test_a_pump_that_hangs_is_given_up(bench, short_deadlines):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        rig.pump.responsive.clear()
        short_deadlines()
        with pytest.raises(LinkError, match="no answer"):
            await link.set_rate(RateOrder("r", Rate(0.0, 30)))


async def test_an_abort_that_comes_too_late_does_not_cut_the_next_download(bench):
    async with bench.running("pump") as rig:
        link, core = await bench.connected("pump"), rig.pump.core
        for turns in range(40):
            rig.pump.records.pace_s = 0
            await link.reconcile([])
            call = asyncio.create_task(link.reconcile([]))
            for _ in range(turns):
                await asyncio.sleep(0)
            call.cancel()
            await asyncio.wait([call])
            core.bolus_by_wearer(0.1)
            await bench.wait(1)
            rig.pump.records.pace_s = 0.002
            await link.reconcile([])
            assert len(wearers(bench)) == turns + 1


@pytest.mark.parametrize(("is_heard", "poll_s"), [(True, 30), (False, 10)])
async def test_only_a_pump_that_announces_its_changes_is_read_less_often(bench, is_heard, poll_s):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        if not is_heard:
            interfere_once(rig.pump, Characteristic.PUMP_STATUS_CHANGED, lose)
        await link.status()
        assert link.poll_s == 10
        rig.pump.core.bolus_by_wearer(1)
        await link.reconcile([])
        await link.status()
        assert link.poll_s == poll_s
