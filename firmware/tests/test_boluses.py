import pytest

from firmware.tests.support import HOUR, MINUTE, NO_BASAL, SECOND, Harness, name


@pytest.fixture
def gate(tmp_path):
    return Harness(tmp_path, **NO_BASAL)


def test_a_bolus_goes_in_a_stroke_every_two_seconds(gate):
    assert gate.bolus("a", 250) == "ok"
    assert gate.given("a") == ("running", 0)
    assert [gate.silence(ms) for ms in (1999, 1, 1999, 1)] == [0, 100, 0, 100]
    assert gate.given("a") == ("running", 200)
    assert gate.silence(2000) == 50
    assert gate.given("a") == ("ok", 250)
    assert gate.given("b") == ("unknown", None)


def test_parts_of_a_step_are_carried_over(tmp_path):
    gate = Harness(tmp_path, **NO_BASAL, steps_per_u=333)
    gate.bolus("a", 3000)
    assert sum(gate.silence(2 * SECOND) for _ in range(40)) == 999
    gate.bolus("b", 3)
    assert gate.wait(MINUTE) == 0


@pytest.mark.parametrize(
    ("mu", "result"), [(0, "bolus_limit"), (1, "ok"), (5000, "ok"), (5001, "bolus_limit")]
)
def test_a_bolus_over_the_limit_is_refused_not_trimmed(gate, mu, result):
    assert gate.bolus("a", mu) == result
    assert gate.wait(3 * MINUTE) == (mu if result == "ok" else 0)


def test_an_id_is_delivered_once_even_across_a_reset(gate):
    gate.bolus("a", 100)
    assert gate.bolus("a", 100) == "repeated"
    gate.wait(MINUTE)
    gate.reset()
    assert gate.bolus("a", 200) == "repeated"
    gate.wait(MINUTE)
    assert gate.board.steps == 100


def test_one_id_may_carry_a_rate_and_a_bolus(gate):
    assert (gate.rate("a", 600, 30), gate.bolus("a", 100)) == ("ok", "ok")


def test_a_busy_gate_queues_nothing(gate):
    gate.bolus("a", 500)
    assert (gate.bolus("b", 1400), gate.bolus("c", 1300)) == ("busy", "busy")
    assert gate.wait(10 * MINUTE) == 500


def test_the_hourly_total_rolls(gate):
    gate.bolus("a", 100)
    gate.skip(2 * SECOND)
    for label, mu in (("b", 5000), ("c", 2899)):
        gate.bolus(label, mu)
        gate.wait(2 * MINUTE)
    assert gate.bolus("d", 2) == "hour_limit"
    assert gate.bolus("d", 1) == "ok"
    gate.skip(56 * MINUTE - 1)
    assert gate.bolus("e", 100) == "hour_limit"
    gate.skip(1)
    assert gate.bolus("e", 100) == "ok"


def test_the_daily_total_rolls(tmp_path):
    gate = Harness(tmp_path, **NO_BASAL, max_day_mu=200)
    gate.bolus("a", 100)
    gate.skip(2 * SECOND)
    assert (gate.bolus("b", 101), gate.bolus("b", 100)) == ("day_limit", "ok")
    gate.skip(24 * HOUR - 1)
    assert gate.bolus("c", 100) == "day_limit"
    gate.skip(1)
    assert gate.bolus("c", 100) == "ok"


def test_a_reset_earns_no_room_under_the_totals(gate):
    gate.bolus("a", 5000)
    gate.wait(2 * MINUTE)
    gate.reset()
    assert (gate.bolus("b", 3001), gate.bolus("b", 3000)) == ("hour_limit", "ok")


def test_what_a_running_bolus_has_left_counts(gate):
    gate.bolus("a", 2000)
    gate.wait(MINUTE)
    gate.bolus("b", 5000)
    gate.skip(10 * SECOND)
    assert (gate.rate("c", 2002, 30), gate.rate("c", 2000, 30)) == ("hour_limit", "ok")


@pytest.mark.parametrize(("age_ms", "result"), [(30_000, "ok"), (30_001, "stale"), (-1, "stale")])
def test_an_order_that_was_held_up_is_refused(gate, age_ms, result):
    gate.skip(MINUTE)
    assert gate.ask("BOLUS", name("a"), gate.clock_ms - age_ms, 100) == [result]


@pytest.mark.parametrize("switch", ["stopped", "blocked"])
def test_a_switch_cuts_a_bolus_short_for_good(gate, switch):
    gate.bolus("a", 5000)
    gate.silence(8 * SECOND)
    setattr(gate.board, switch, True)
    assert gate.silence(8 * SECOND) == 0
    assert gate.given("a") == ("ok", 400)
    assert (gate.bolus("b", 100), gate.rate("b", 100, 30)) == (switch, switch)
    status = gate.status()
    assert (status.stopped, status.fault) == ((1, "") if switch == "stopped" else (0, "blocked"))
    setattr(gate.board, switch, False)
    assert gate.wait(5 * MINUTE) == 0
    gate.bolus("c", 5000)
    gate.wait(2 * MINUTE)
    assert gate.bolus("d", 2600) == "ok"


def test_history_pages_through_finished_boluses_only(gate):
    assert gate.status().newest == 0
    for number in range(10):
        gate.bolus(number, 10 + number)
        gate.skip(2 * SECOND)
    gate.rate("r", 100, 30)
    gate.bolus("running", 1000)
    assert gate.status().newest == 10
    first = gate.ask("HISTORY", 0)
    assert len(first) == 1 + 8 * 4 and first[:5] == ["ok", "1", name(0), "18000", "10"]
    assert gate.ask("HISTORY", 8) == ["ok", "9", name(8), "2000", "18", "10", name(9), "0", "19"]
