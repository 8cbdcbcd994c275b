"""The guard's driver, pyserial and the firmware. `any_gate` tests also run on a real board."""

import uuid
from datetime import timedelta

import pytest

from doseguard.links.base import Buzzer, LinkError, Outcome, Rate, RateOrder, Receipt
from doseguard.links.gate_key import ensure_key

ACCEPTED = Receipt(Outcome.ACCEPTED)


def rate(u_per_h, minutes):
    return RateOrder(uuid.uuid4().hex, Rate(u_per_h, minutes) if minutes else None)


async def reconnect(pump):
    await pump.close()
    await pump.connect()


async def test_a_bolus_goes_in_once_and_a_second_finds_the_gate_busy(any_gate):
    async with any_gate.connected() as pump:
        first, second = any_gate.bolus(0.25), any_gate.bolus(0.25)
        assert await pump.give_bolus(first) == ACCEPTED
        assert await pump.give_bolus(second) == Receipt(Outcome.REFUSED, "busy")
        await pump.reconcile([first])
        assert any_gate.given_u(first) == []
        await any_gate.wait(8)
        await reconnect(pump)
        assert (await pump.give_bolus(first)).cause == "repeated"
        await pump.reconcile([first, second])
        assert (any_gate.given_u(first), any_gate.given_u(second)) == ([0.25], [0])


async def test_the_gate_keeps_its_own_limits(any_gate):
    async with any_gate.connected() as pump:
        assert (await pump.give_bolus(any_gate.bolus(2.001))).cause == "bolus_limit"
        assert (await pump.set_rate(rate(3.601, 30))).cause == "rate_limit"
        assert (await pump.set_rate(rate(1e9, 30))).cause == "unencodable"
        assert (await pump.status()).temporary is None


async def test_rates_are_read_back_shortened_and_cancelled(any_gate):
    async with any_gate.connected() as pump:
        for asked, runs in (
            ((3.6, 90), Rate(3.6, 30)),
            ((0.0, 500), Rate(0.0, 120)),
            ((0.025, 5), Rate(0.025, 5)),
            ((0, 0), None),
        ):
            assert await pump.set_rate(rate(*asked)) == ACCEPTED
            assert (await pump.status()).temporary == runs
        assert (await pump.status()).scheduled_u_per_h == 1.2


async def test_a_rate_ends_by_itself(any_gate):
    async with any_gate.connected() as pump:
        await pump.set_rate(rate(0.0, 1))
        await any_gate.wait(62)
        assert (await pump.status()).temporary is None


async def test_another_key_is_told_apart_from_a_dead_gate(any_gate, tmp_path):
    ensure_key(tmp_path / "other.key")
    async with any_gate.connected() as pump:
        await pump.close()
        stranger = any_gate.driver(tmp_path / "other.key")
        with pytest.raises(LinkError, match="different key"):
            await stranger.connect()
        await stranger.close()


async def test_field_failure_27_a_second_guard_cannot_open_the_port(any_gate):
    async with any_gate.connected() as pump:
        with pytest.raises(LinkError, match="another program"):
            await any_gate.driver().connect()
        assert await pump.sound(Buzzer.OFF)


async def test_silence_ends_a_raised_rate_sounds_the_buzzer_and_spares_a_suspension(virtual_gate):
    async with virtual_gate.connected() as pump:
        await pump.set_rate(rate(3.6, 30))
        await virtual_gate.wait(1800)
        assert (virtual_gate.device.motor_steps, virtual_gate.device.buzzer_level) == (360 + 480, 1)
        await pump.set_rate(rate(0.0, 30))
        await virtual_gate.wait(1800)
        assert virtual_gate.device.motor_steps == 840


async def test_a_bolus_cut_by_a_reset_is_reported_as_far_as_it_got(virtual_gate):
    async with virtual_gate.connected() as pump:
        order = virtual_gate.bolus(2.0)
        await pump.give_bolus(order)
        await virtual_gate.wait(2)
        await virtual_gate.device.cut_power()
        await virtual_gate.device.start()
        with pytest.raises(LinkError, match="reset"):
            await pump.status()
        await reconnect(pump)
        await virtual_gate.wait(60)
        await pump.reconcile([order])
        assert virtual_gate.given_u(order) == [1.0]
        assert virtual_gate.device.motor_steps == 1000 + 20


async def test_a_lost_ledger_is_no_proof_that_a_bolus_never_went_in(virtual_gate):
    async with virtual_gate.connected() as pump:
        order = virtual_gate.bolus(1.0)
        await pump.give_bolus(order)
        await virtual_gate.wait(60)
        await virtual_gate.device.cut_power()
        (virtual_gate.folder / "ledger.log").unlink()
        await virtual_gate.device.start()
        await reconnect(pump)
        await pump.reconcile([order])
        assert virtual_gate.given_u(order) == []


async def test_a_new_journal_gets_the_whole_history_with_its_times(virtual_gate):
    async with virtual_gate.connected() as pump:
        start = virtual_gate.now()
        for _ in range(10):
            await pump.status()
            await pump.give_bolus(virtual_gate.bolus(0.25))
            await virtual_gate.wait(60)
        await pump.status()
        await pump.reconcile([])
        await pump.reconcile([])
    assert [event.at - start for event in virtual_gate.events] == [
        timedelta(minutes=minute) for minute in range(1, 11)
    ]


async def test_field_failure_27_a_trickle_of_noise_does_not_defeat_the_deadline(virtual_gate):
    async with virtual_gate.connected() as pump:
        virtual_gate.cable.meddle = lambda line, to_gate: None if to_gate else "drop"
        pump.resend_s, pump.attempts = 0.02, 3
        trickle = virtual_gate.cable.trickle()
        with pytest.raises(LinkError, match="no answer"):
            await pump.status()
        trickle.cancel()
        virtual_gate.cable.unplug()
        with pytest.raises(LinkError):
            await pump.status()
