"""How long a replay's report takes, and what playing a long file in parts changes."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from doseguard.recording import load_recording
from doseguard_host.replay import replay_recording, run
from doseguard_host.sim.loop import simulate
from hw_tests.benchmarks import evidence

AIM_S = 30


def timed(path):
    command = [sys.executable, "-m", "doseguard", "replay", path, "--json", "--report"]
    before, started_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    done = subprocess.run([*command, path.with_suffix(".html")], stdout=subprocess.PIPE, check=True)
    wall_s, after = time.monotonic() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    return json.loads(done.stdout), wall_s, sum(after[:2]) - sum(before[:2])


def row(name, found, wall_s=None, cpu_s=None):
    warned = sum(bool(low["warned_min"]) for low in found["lows"])
    return [
        name,
        *("–" if each is None else f"{each:.0f}" for each in (wall_s, cpu_s)),
        f"{warned} of {len(found['lows'])}",
        sum(found["interventions"].values()),
        f"{found['forecast']['rmse_30']:.2f}",
    ]


def main():
    load = os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as folder:
        results = {}
        for days in (9, 90):
            path = Path(folder, f"{days}.csv")
            path.write_text(simulate("adult-04", days, 2000, "published", "basal-bolus").tidy_csv())
            results[days] = timed(path)
        with patch.object(run, "PART_DAYS", 1000):
            unbroken = replay_recording(load_recording(path)).to_json()
    _, wall_s, cpu_s = results[90]
    evidence.record(
        "files",
        "A replay's report",
        f"**Does a report on 90 days take under {AIM_S} s?** {'Yes' if wall_s < AIM_S else 'No'}: "
        f"it took {wall_s:.0f} s, and {cpu_s:.0f} s of CPU time over all its processes. The "
        f"machine had {os.cpu_count()} cores, and a load of {load:.1f} from other work.\n\n"
        "This is the whole command with `--report`, so with the real-day trial, on a simulated "
        "adult who has a reading every five minutes, and whose pump stays on its schedule. A "
        "closed loop's file has a new rate every five minutes too, so it [takes "
        "longer](#every-command-and-page) and can miss the aim. The 90 days are played in two "
        "parts. The last row plays them to one guard, to show what that changes.",
        ["days", "seconds", "CPU seconds", "lows with a warning", "interventions", "error, mg/dL"],
        [row("9", *results[9]), row("90", *results[90]), row("90, in one part", unbroken)],
    )


if __name__ == "__main__":
    main()
