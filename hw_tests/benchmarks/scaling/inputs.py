"""The files that the rows read, made once for each scale, by doseguard's own commands."""

import csv
import json
import shutil
import subprocess
from datetime import UTC, datetime, timedelta

from hw_tests.benchmarks.scaling.meters import DOSEGUARD

PERSON, SEED = "adolescent-06", 4711
STEP = timedelta(minutes=5)
POLICY = """policy rule_{n} {{
    require: once[0, {minutes}] (glucose < {mgdl}) implies eventually[0, 60] (glucose > 70)
}}
"""
CASE = """title = "A silent sensor"
person = "{person}"
controller = "pid"
hours = {hours}

[[fault]]
kind = "sensor_silent"
after_min = 60
minutes = 60

[[requirement]]
id = "LOW"
require = "always (glucose < 70 implies eventually[0, 15] alert_hypo)"
"""


def doseguard(folder, *words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run([*DOSEGUARD, *map(str, words)], cwd=folder, text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{words} failed:\n{done.stderr}")
    return done.stdout


class Inputs:
    """A name such as `days_3` is the method `days` with three times the scale."""

    def __init__(self, folder, scale):
        self.folder, self.scale = folder, scale

    def path(self, name):
        kind, _, count = name.partition("_")
        return self._made(kind, int(count or 0) * self.scale)

    def _made(self, kind, count):
        suffix = {"days": ".csv", "profile": ".toml", "case": ".toml", "policies": ".stl"}
        path = self.folder / f"{kind}-{count}{suffix.get(kind, '')}"
        if not path.exists():
            getattr(self, kind)(path.with_name("unfinished"), count)
            path.with_name("unfinished").rename(path)
        return path

    def _simulated(self, days):
        out = self.folder / f"simulated-{days}"
        if not out.exists():
            flags = "--controller", "pid", "--scenario", "everyday", "--seed", SEED
            doseguard(".", "simulate", "--cohort", PERSON, "--days", days, "--out", out, *flags)
        return out / PERSON

    def rows(self, days):
        """Moved by whole days, so that they end last midnight."""
        with self._simulated(days).with_suffix(".csv").open() as file:
            rows = list(csv.DictReader(file))
        start = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        return [row | {"time": start - (len(rows) - n) * STEP} for n, row in enumerate(rows)]

    def days(self, path, days):
        rows = self.rows(days)
        with path.open("w") as file:
            table = csv.DictWriter(file, rows[0])
            table.writeheader()
            table.writerows(row | {"time": f"{row['time']:%Y-%m-%dT%H:%M:%S}"} for row in rows)

    def profile(self, path, _):
        text = self._simulated(3).with_suffix(".toml").read_text()
        path.write_text(f"{text}\n[page]\ndosing = true\n")

    def people(self, path, count):
        days = self._made("days", 14)
        path.mkdir()
        for number in range(count):
            shutil.copy(days, path / f"{number}.csv")

    def events(self, path, days):
        """A reading, a command and the pump's report of it, every five minutes."""
        lines = []
        for number, row in enumerate(self.rows(days)):
            dose = {"id": f"c{number}", "basal_u_per_h": float(row["basal_u_per_h"]), "minutes": 30}
            if row["bolus_u"]:
                dose |= {"bolus_u": float(row["bolus_u"]), "manual": not row["bolus_automatic"]}
            events = [{"type": "glucose", "mgdl": float(row["glucose_mgdl"])}]
            if row["carbs_g"]:
                events.append({"type": "carbs", "g": float(row["carbs_g"])})
            events += [{"type": "command", **dose}, {"type": "delivered", **dose}]
            lines += [json.dumps({"t": row["time"].isoformat(), **event}) for event in events]
        path.write_text("\n".join(lines) + "\n")

    def journal(self, path, days):
        flags = "--profile", self._made("profile", 0), "--journal", f"making-{days}.db"
        with self._made("events", days).open() as events:
            doseguard(self.folder, "run", "--stdio", *flags, stdin=events)
        (self.folder / f"making-{days}.db").rename(path)

    def policies(self, path, count):
        rules = (
            POLICY.format(n=n, minutes=30 + 5 * (n % 40), mgdl=50 + n % 17) for n in range(count)
        )
        path.write_text("\n".join(rules))

    def case(self, path, hours):
        path.write_text(CASE.format(person=PERSON, hours=hours))
