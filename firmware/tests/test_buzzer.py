import pytest

from firmware.tests.support import MINUTE


def sounding_ms(gate, times_ms):
    found, now_ms = [], 0
    for time_ms in times_ms:
        gate.silence(time_ms - now_ms)
        now_ms = time_ms
        found += [time_ms] * gate.board.buzzing
    return found


@pytest.mark.parametrize(
    ("level", "expected"),
    [(0, []), (1, [0, 199, 10_000]), (2, [0, 199, 200, 249, 500, 10_000])],
)
def test_each_level_has_its_pattern(gate, level, expected):
    assert gate.ask("BUZZ", level) == ["ok"]
    assert sounding_ms(gate, [0, 199, 200, 249, 250, 499, 500, 9999, 10_000]) == expected


def test_the_gate_warns_by_itself_while_the_guard_is_silent(gate):
    gate.silence(2 * MINUTE - 1)
    assert gate.gate.buzzer_level() == 0
    gate.silence(1)
    assert gate.gate.buzzer_level() == 1
    gate.status()
    assert gate.gate.buzzer_level() == 0


def test_the_gates_own_faults_sound_whatever_the_guard_asks(gate):
    gate.break_storage()
    gate.wait(MINUTE)
    assert gate.gate.buzzer_level() == 1
    gate.board.blocked = True
    assert gate.gate.buzzer_level() == 2


def test_only_a_finished_turn_feeds_the_watchdog(gate):
    fed = gate.board.fed
    gate.silence(1)
    assert gate.board.fed == fed + 1
    gate.board.inbox = None
    with pytest.raises(TypeError):
        gate.gate.turn()
    assert gate.board.fed == fed + 1


def press(gate):
    for down in (True, False):
        gate.board.pressed = down
        gate.silence(1)


@pytest.mark.parametrize("level", [1, 2])
def test_the_button_quiets_the_alarm_for_ten_minutes_and_the_guard_hears_of_it_once(gate, level):
    gate.ask("BUZZ", level)
    press(gate)
    assert [gate.ask("BUTTON") for _ in range(2)] == [["ok", "1"], ["ok", "0"]]
    gate.wait(10 * MINUTE - 2)
    assert gate.gate.buzzer_level() == 0
    gate.silence(1)
    assert gate.gate.buzzer_level() == level


def test_a_press_never_answers_a_later_alarm(gate):
    press(gate)
    for level in (1, 2):
        gate.ask("BUZZ", level)
        assert (gate.gate.buzzer_level(), gate.ask("BUTTON")) == (level, ["ok", "0"])
        press(gate)
    gate.wait(10 * MINUTE)
    assert gate.ask("BUTTON") == ["ok", "0"]


def test_a_button_that_is_stuck_or_lain_on_quiets_nothing(gate):
    gate.board.pressed = True
    gate.reset()
    gate.ask("BUZZ", 2)
    gate.silence(1)
    assert (gate.gate.buzzer_level(), gate.ask("BUTTON")) == (2, ["ok", "0"])


def test_the_gates_own_warning_is_snoozed_only_until_it_ends_or_gets_worse(gate):
    gate.silence(2 * MINUTE)
    press(gate)
    assert (gate.gate.buzzer_level(), gate.ask("BUTTON")) == (0, ["ok", "0"])
    gate.silence(1)
    gate.silence(2 * MINUTE)
    assert gate.gate.buzzer_level() == 1
    press(gate)
    gate.silence(10 * MINUTE)
    assert gate.gate.buzzer_level() == 1
    press(gate)
    gate.board.blocked = True
    assert gate.gate.buzzer_level() == 2
    gate.board.pressed = True
    gate.reset()
    assert gate.gate.buzzer_level() == 2
