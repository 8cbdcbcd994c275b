"""A simulated person's year through one session, with its journal on disk.

    python -m hw_tests.benchmarks.endurance --days 365

A PID controller proposes a rate every five minutes, and the pump confirms each.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from doseguard import events
from doseguard.basics.progress import progress
from doseguard.session import Session
from doseguard_host.sim.control import Observation, Pump, time_at
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.guarded import Guarded
from doseguard_host.sim.people import make_person
from doseguard_host.sim.profiles import make_profile, write_profile
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.sensors import make_sensor

PERSON, SEED = "adult-04", 2000


def resident_mb(pid: int | str = "self") -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def live(session, course):
    """Yield each day's median CPU time for a 5-minute step. Nothing else of the day is kept."""
    controller = make_controller("pid", course.prescription)
    person, sensor = make_person(PERSON), make_sensor("noisy", PERSON, SEED)
    pump = Pump(course.therapy.basal_u_per_h)
    guarded = Guarded(session.profile, SEED, step=session.handle)
    meals = {meal.step: meal.eaten_g for meal in course.meals}
    for day in range(course.days):
        steps_ms = []
        for step in range(288 * day, 288 * (day + 1)):
            running = pump.basal_u_per_h, pump.temp_minutes_left
            last = pump.last_basal_u_per_h, pump.last_bolus_u
            seen = Observation(step, sensor.read(person), meals.get(step, 0.0), *running, *last)
            proposal = controller.propose(seen)
            started = time.process_time()
            verdict = guarded.review(seen, proposal)
            steps_ms.append(1e3 * (time.process_time() - started))
            person.step(pump.deliver(verdict.dose), seen.carbs_g)
        yield statistics.median(steps_ms)


def restart_s(folder: Path, course) -> dict:
    """From starting `doseguard run` to its first decision."""
    write_profile(make_profile(course.prescription), folder / "profile.toml")
    command = [sys.executable, "-m", "doseguard", "run", "--stdio", "--profile", "profile.toml"]
    line = json.dumps({"t": time_at(course.steps).isoformat(), "type": "glucose", "mgdl": 120})
    started, before = time.monotonic(), os.times()
    done = subprocess.run(
        [*command, "--journal", "journal.db"], input=line.encode(), cwd=folder, capture_output=True
    )
    assert json.loads(done.stdout)["forecast"], done.stderr
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    return {"restart_s": time.monotonic() - started, "restart_cpu_s": cpu_s}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    course = make_course(PERSON, parser.parse_args().days, SEED)
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "journal.db"
        session = Session.open(make_profile(course.prescription), path)
        days = [(ms, resident_mb()) for ms in progress(live(session, course), "days", course.days)]
        for _ in range(90):  # a crash with the snapshot far behind is the slowest to resume from
            session.handle(events.Tick(time_at(course.steps - 1)))
        session.journal.close()
        steps_ms, sizes_mb = zip(*days, strict=True)
        result = {
            "days": course.days,
            "resident_mb_after_day_1": sizes_mb[0],
            "resident_mb_at_most": max(sizes_mb),
            "step_ms_first_month": statistics.median(steps_ms[:30]),
            "step_ms_last_month": statistics.median(steps_ms[-30:]),
            "journal_kb_a_day": path.stat().st_size / 1e3 / course.days,
            **restart_s(Path(name), course),
        }
    print(json.dumps({key: round(value, 2) for key, value in result.items()}, indent=1))


if __name__ == "__main__":
    main()
