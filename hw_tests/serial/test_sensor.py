import asyncio
import os
from datetime import UTC, datetime, timedelta

from doseguard.events import Glucose, Vital
from doseguard.links.base import LinkContext
from doseguard.links.frames import encode
from doseguard.links.serial_source import SerialSource
from doseguard_host.rig.sensor import SerialSensor
from doseguard_host.rig.terminal import Terminal
from edge.tests.runtime.live_support import eventually

NOW = datetime(2026, 3, 2, tzinfo=UTC)


async def listen(terminal, events):
    link = SerialSource(str(terminal.path), LinkContext(None, lambda: NOW, events.append, None))
    await link.connect()
    return asyncio.create_task(link.listen())


async def test_what_the_guard_missed_arrives_as_backfill(tmp_path):
    terminal, events = Terminal(tmp_path / "cgm"), []
    sensor = SerialSensor(terminal.fd, lambda: NOW)
    earlier = NOW - timedelta(minutes=10)
    for sample in (Glucose(earlier, 100.5), Vital(NOW, "hr", 71.0), Glucose(NOW, status="fault")):
        await sensor.publish(sample)
    listening = await listen(terminal, events)
    await eventually(lambda: len(events) == 3)
    listening.cancel()
    sensor.close()
    terminal.close()
    assert events == [
        Glucose(NOW, 100.5, earlier),
        Vital(NOW, "hr", 71),
        Glucose(NOW, status="fault"),
    ]


async def test_repeats_count_once_and_a_bad_sample_is_turned_back(tmp_path):
    terminal, events = Terminal(tmp_path / "cgm"), []
    listening = await listen(terminal, events)
    frames = ["S1,1,0,glucose,125,ok"] * 2 + ["S1,2,0,glucose,nan,ok", "S1,3,0,glucose,120,ok"]
    os.write(terminal.fd, b"$S1,0,0,glucose,12" + b"".join(encode(f.split(",")) for f in frames))
    await eventually(lambda: len(events) == 2)
    answers = b"".join(encode(each.split(",")) for each in ("A1,1", "A1,1", "E1,2", "A1,3"))
    os.set_blocking(terminal.fd, True)
    heard = b""
    while len(heard) < len(answers):
        heard += os.read(terminal.fd, 999)
    listening.cancel()
    terminal.close()
    assert [event.mgdl for event in events] == [125, 120] and heard == answers
