"""The Pico's board layer, over imitations of the modules that only a board has."""

import importlib
import io
import json
import sys
from types import SimpleNamespace

import pytest

from firmware.tests.support import SETTINGS, frame

WRAP = 1 << 30


class Reset(BaseException):
    pass


class Hardware:
    def __init__(self):
        self.levels = {10: 0, 11: 0, 15: 1}
        self.us = (WRAP - 1000) * 1000  # the tick counter is about to wrap
        self.fed_us = self.pulses = self.duty = 0
        self.interrupt_key = 3
        self.inbox, self.outbox = bytearray(), io.BytesIO()

    def sleep_us(self, us):
        self.us += us
        if self.us - self.fed_us > self.watchdog_ms * 1000 or self.us > self.stop_us:
            raise Reset

    def feed(self):
        self.fed_us = self.us

    def watchdog(self, timeout):
        assert timeout <= 8388
        self.watchdog_ms, self.fed_us = timeout, self.us
        return self

    def pin(self, number, mode=None, pull=None, value=None):
        def access(level=None):
            if level is None:
                return self.levels[number]
            # The driver steps on a rising edge, forwards, while it is enabled.
            self.pulses += (number, level, self.levels.get(4), self.levels.get(3)) == (2, 1, 0, 1)
            self.levels[number] = level

        if value is not None:
            self.levels[number] = value
        return SimpleNamespace(value=access)


@pytest.fixture
def pico(monkeypatch, tmp_path):
    hardware = Hardware()

    def pin(*arguments, **named):
        return hardware.pin(*arguments, **named)

    pin.OUT = pin.IN = pin.PULL_UP = None
    buzzer = SimpleNamespace(duty_u16=lambda duty: setattr(hardware, "duty", duty))
    machine = SimpleNamespace(Pin=pin, WDT=hardware.watchdog, PWM=lambda *_, **__: buzzer)
    micropython = SimpleNamespace(kbd_intr=lambda key: setattr(hardware, "interrupt_key", key))
    monkeypatch.setitem(sys.modules, "machine", machine)
    monkeypatch.setitem(sys.modules, "micropython", micropython)
    module = importlib.reload(importlib.import_module("gate.pico"))
    module.time = SimpleNamespace(
        ticks_ms=lambda: hardware.us // 1000 % WRAP,
        ticks_diff=lambda new, old: (new - old + WRAP // 2) % WRAP - WRAP // 2,
        sleep_us=hardware.sleep_us,
        sleep_ms=lambda ms: hardware.sleep_us(1000 * ms),
    )
    poll = SimpleNamespace(register=lambda *_: None, poll=lambda _: hardware.inbox)
    module.select = SimpleNamespace(poll=lambda: poll, POLLIN=1)
    source = SimpleNamespace(read=lambda _: bytes([hardware.inbox.pop(0)]))
    module.sys = SimpleNamespace(
        stdin=SimpleNamespace(buffer=source), stdout=SimpleNamespace(buffer=hardware.outbox)
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gate.json").write_text(json.dumps(SETTINGS))

    def run(seconds):
        hardware.stop_us = hardware.us + seconds * 1_000_000
        with pytest.raises(Reset):
            module.main()

    hardware.main, hardware.run = module.main, run
    return hardware


def test_basal_runs_across_the_wrap_of_the_tick_counter(pico):
    pico.inbox += b"\x03" + frame("H1", "a" * 16)
    pico.run(10)
    assert pico.pulses == 3 and pico.levels[4] == 1
    assert pico.outbox.getvalue().startswith(b"$W1,") and pico.interrupt_key == -1


@pytest.mark.parametrize("pin", [10, 11])
def test_an_open_switch_or_broken_wire_halts_the_motor(pico, pin):
    pico.levels[pin] = 1
    pico.run(4)
    assert pico.pulses == 0


def test_bad_settings_sound_the_buzzer_until_the_watchdog_bites(pico, tmp_path):
    (tmp_path / "gate.json").write_text("{}")
    pico.run(60)
    assert pico.us < pico.stop_us and pico.duty > 0 and pico.pulses == 0


def test_the_service_jumper_leaves_the_prompt_free(pico):
    pico.levels[15] = 0
    pico.main()
    assert pico.interrupt_key == 3
