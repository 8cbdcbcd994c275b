"""The gate on a board of plain attributes, spoken to as docs/serial-protocol.md says."""

import hmac
import json
import zlib
from collections import namedtuple

from gate.app import Gate
from gate.board import Board
from gate.settings import Settings

KEY = bytes(range(32))
SECOND, MINUTE, HOUR = 1000, 60_000, 3_600_000
SETTINGS = {
    "version": 1,
    "key": KEY.hex(),
    "schedule": [[0, 1200]],
    "max_rate_mu_per_h": 4800,
    "max_bolus_mu": 5000,
    "max_hour_mu": 8000,
    "max_day_mu": 20_000,
    "heartbeat_ms": 120_000,
    "steps_per_u": 1000,
    "stroke_mu": 100,
}
NO_BASAL = {"schedule": [[0, 0]]}
Status = namedtuple("Status", "epoch fault rate left_ms scheduled stopped newest")


def frame(*fields):
    body = ",".join(map(str, fields)).encode()
    return b"$%s*%08x\n" % (body, zlib.crc32(body))


def tag(*fields, key=KEY):
    return hmac.digest(key, ",".join(map(str, fields)).encode(), "sha256")[:16].hex()


def signed(*fields, key=KEY):
    return frame(*fields, tag(*fields, key=key))


def unsigned(reply):
    *fields, _ = reply[1:].partition(b"*")[0].decode().split(",")
    assert reply == signed(*fields)
    return fields


def name(label):
    return str(label).rjust(16, "0")


class PowerCut(BaseException):
    pass


class PlainBoard(Board):
    def __init__(self):
        self.waiting_ms = self.steps = self.fed = 0
        self.inbox, self.outbox, self.strokes = b"", [], []
        self.buzzing = self.stopped = self.blocked = self.pressed = self.dies_at_motor = False

    def elapsed_ms(self):
        elapsed, self.waiting_ms = self.waiting_ms, 0
        return elapsed

    def receive(self):
        data, self.inbox = self.inbox, b""
        return data

    def send(self, data):
        self.outbox.append(data)

    def step_motor(self, steps):
        assert steps > 0
        self.steps += steps
        self.strokes.append(steps)
        if self.dies_at_motor:
            self.dies_at_motor = False
            raise PowerCut

    def set_buzzer(self, on):
        self.buzzing = on

    def stopped_by_wearer(self):
        return self.stopped

    def plunger_blocked(self):
        return self.blocked

    def snooze_pressed(self):
        return self.pressed

    def feed_watchdog(self):
        self.fed += 1


class Harness:
    def __init__(self, folder, **changes):
        self.path = folder / "ledger.log"
        self.board = PlainBoard()
        self.ms_of_day = 0
        self._settings = Settings(json.dumps(SETTINGS | changes))
        self.reset()

    def reset(self, connect=True):
        self.gate = Gate(self._settings, str(self.path), self.board)
        if connect:
            self.connect()

    def connect(self):
        self.session, self.counter = self.hello(), 0
        self.status()

    def hello(self, nonce="a" * 16):
        (reply,) = self.send(frame("H1", nonce))
        kind, session = unsigned(reply)
        assert kind == "W1" and len(session) == 32 and session.endswith(nonce)
        return session

    def send(self, data):
        self.board.inbox, self.board.outbox = data, []
        self.gate.turn()
        return self.board.outbox

    def request(self, *fields):
        self.counter += 1
        return signed("Q1", self.session, self.counter, *fields)

    def ask(self, *fields):
        (reply,) = self.send(self.request(*fields))
        kind, session, counter, clock_ms, *result = unsigned(reply)
        assert (kind, session, counter) == ("R1", self.session, str(self.counter))
        self.clock_ms = int(clock_ms)
        return result

    def status(self):
        ok, epoch, fault, *numbers = self.ask("STATUS", self.ms_of_day)
        assert ok == "ok"
        return Status(epoch, fault, *map(int, numbers))

    def temporary(self):
        status = self.status()
        return (status.rate, status.left_ms) if status.left_ms else None

    def bolus(self, label, mu):
        (result,) = self.ask("BOLUS", name(label), self.clock_ms, mu)
        return result

    def rate(self, label, mu_per_h, minutes):
        (result,) = self.ask("RATE", name(label), self.clock_ms, mu_per_h, minutes)
        return result

    def given(self, label):
        result = self.ask("FIND", name(label))
        return result[0], int(result[4]) if result[1:] else None

    def silence(self, ms):
        """Time passes with no word from the guard. Returns the motor's steps."""
        before = self.board.steps
        self.board.waiting_ms = ms
        self.ms_of_day = (self.ms_of_day + ms) % (24 * HOUR)
        self.send(b"")
        return self.board.steps - before

    def wait(self, ms):
        """The same with a heartbeat each minute."""
        steps = 0
        for done in range(0, ms, MINUTE):
            steps += self.silence(min(MINUTE, ms - done))
            self.status()
        return steps

    def skip(self, ms):
        self.silence(ms)
        self.status()

    def break_storage(self):
        for path in (self.path, self.path.with_suffix(".log.new")):
            path.unlink(missing_ok=True)
            path.mkdir()

    def mend_storage(self):
        for path in (self.path, self.path.with_suffix(".log.new")):
            path.rmdir()
