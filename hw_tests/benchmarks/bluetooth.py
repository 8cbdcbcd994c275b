"""Figures for the Bluetooth links, on the virtual bench.

python -m hw_tests.benchmarks.bluetooth [latency|history|faults [COUNT]]

Without a figure it measures all three, and writes them into docs/evidence.md.
"""

import argparse
import asyncio
import logging
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from doseguard.basics.progress import progress
from doseguard.events import Glucose
from doseguard.links.ble.codecs.pump_control import Message, Opcode
from doseguard.links.ble.codecs.pump_history import Opaque
from doseguard_host.rig.bench import BenchPort
from doseguard_host.rig.guarded import doseguard
from doseguard_host.sim.profiles import write_profile
from hw_tests.benchmarks import evidence
from hw_tests.ble.fault_run import FaultRun, check
from hw_tests.ble.support import Bench, until

DOWNLOAD_RECORDS, RECORD_S = 300, 0.03


async def time_suspensions(folder, count, during_download):
    """From a low reading to the zero rate at the pump, with `run` in its own process."""
    bench, times_ms = Bench(folder, ()), []
    async with (
        bench.running("cgm", "pump") as rig,
        BenchPort(folder / "bench", bench.now, rig.urls["pump"]) as port,
    ):
        flags = {"profile": write_profile(bench.profile, folder / "me.toml"), "bench": port.path}
        words = [word for pair in (flags | rig.urls).items() for word in (f"--{pair[0]}", pair[1])]
        async with doseguard(["run", "--quiet", *map(str, words)], {}):
            for number in progress(range(count), "readings"):
                rig.pump.core.answer(Message(Opcode.CANCEL_RATE))  # so that each reading needs one
                await bench.wait(5)
                times_ms.append(await time_one(bench, port, 60 + number % 5, during_download))
            await port.finish()
    median, p99 = np.percentile(times_ms, [50, 99])
    when = "during a download" if during_download else "idle"
    return [f"low reading to zero rate, {when}", f"median {median:.0f} ms, 99% {p99:.0f} ms"]


async def time_one(bench, port, mgdl, during_download):
    pump, arrived = bench.rig.pump, asyncio.get_running_loop().create_future()
    for _ in range(DOWNLOAD_RECORDS * during_download):
        pump.core.record(0xF000, Opaque(b""))
    pump.records.pace_s = RECORD_S * during_download
    stepping = asyncio.create_task(port.step(bench.now()))
    await (until(lambda: pump.records.busy) if during_download else stepping)
    await asyncio.sleep(0.1 if during_download else 0.005)
    set_rate = bench.meter.set_rate
    with patch.object(
        bench.meter,
        "set_rate",
        lambda *rate: arrived.set_result(time.perf_counter()) or set_rate(*rate),
    ):
        sent_s = time.perf_counter()
        await bench.rig.publish(Glucose(bench.now(), mgdl))
        took_s = await asyncio.wait_for(arrived, 30) - sent_s
    pump.records.pace_s = 0
    await stepping
    await port.step(bench.now())
    return took_s * 1000


async def faults(folder, count):
    bench = Bench(folder, ())
    with patch("doseguard.links.ble.connection.OPERATION_S", 1.0):
        async with bench.running("cgm", "pump"):
            tally = await FaultRun(bench, folder / "journal.db", seed=1).play(count)
    print(f"{count} boluses; faults that struck: {dict(tally.faults)}")
    print(f"pump: {len(tally.pump_boluses_u)} boluses, {sum(tally.pump_boluses_u):.3f} U")
    print(f"journal: {sum(tally.journalled_u.values()):.3f} U")
    check(tally)
    what = f"{count} boluses, {sum(tally.faults.values())} link faults"
    return [what, "none doubled; journal and pump agree"]


RUNS = {
    "latency": (lambda folder, count: time_suspensions(folder, count, False), 100),
    "history": (lambda folder, count: time_suspensions(folder, count, True), 10),
    "faults": (faults, 200),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=RUNS, nargs="?")
    parser.add_argument("count", type=int, nargs="?")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    rows = []
    for measure, usual_count in [RUNS[args.figure]] if args.figure else RUNS.values():
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(asyncio.run(measure(Path(scratch), args.count or usual_count)))
        print(": ".join(rows[-1]))
    if not args.figure:
        method = "The drivers run on real bleak over a virtual radio. Times are by the wall clock."
        evidence.record(
            "device",
            "Bluetooth links",
            (
                "**How soon does a low reading stop the pump's basal over Bluetooth?** It "
                "typically takes <0,1,0> ms. The last row tells what became of <2,0,0> boluses "
                "while the link failed <2,0,1> times.\n\n" + method
            ),
            ["what", "result"],
            rows,
        )
