"""The bench's cases and two weeks in the field, on the machine and in virtual time."""

import os
import tempfile
from collections import Counter
from importlib.resources import files
from pathlib import Path

import pytest

from doseguard_host.cases.file import load_case
from doseguard_host.cases.judging import judge
from doseguard_host.rig.equipment import Equipment
from hw_tests.fortnight import STEPS_A_DAY, live_through
from hw_tests.machine.image import HERE
from hw_tests.machine.on_the_rig import OnTheRig, shared_paths

TITLE = "Two weeks in the field"
METHOD = """
**Does an installed device pass the bench's cases, and does the host's record agree with the pump
after two weeks offline?** Yes to both, on [the virtual machine](#a-whole-machine).

The machine's own service guarded the gate's firmware over a virtual USB cable, in virtual time. The
cases are [the standard suite's](suite.md) for a guard and a pump, but for two that reach into the
guard's process. In the two weeks, one simulated adult bolused for each meal by the calculator, with
no controller. They had a changed profile, a sick day at 130%, sport at 50%, a flight of eight time
zones and back, and two power cuts. Only a USB stick reached the host.
"""
DAYS = int(os.environ.get("DAYS", 14))
STANDARD = Path(str(files("doseguard_host.cases") / "standard"))
NEED_THE_PROCESS = ("invariant-07-full-disk", "invariant-08-replay")


def play(stage, path, runs=None):
    case = load_case(path, equipment=Equipment("serial", guard=OnTheRig(stage).run))
    with shared_paths():
        return judge(case, runs)


def test_a_day_gives_the_same_doses_as_on_the_host(stage, figure):
    outcome = play(stage, HERE / "day.toml", there := {})
    assert [each.verdict for each in outcome.requirements] == ["pass"], outcome
    judge(load_case(HERE / "day.toml", equipment=Equipment("serial")), here := {})
    there_u, here_u = (runs["protect"].signal("insulin") for runs in (there, here))
    assert there_u == pytest.approx(here_u, abs=0.05)
    result = f"{there_u[-1]:.2f} U, and {here_u[-1]:.2f} U on the host"
    figure("a day with a blocked set and a stacking controller", result)


def test_the_standard_cases(stage, figure):
    verdicts, failures = Counter(), []
    paths = sorted([*STANDARD.glob("guard/*.toml"), *STANDARD.glob("pump/*.toml")])
    for path in (paths := [path for path in paths if path.stem not in NEED_THE_PROCESS]):
        judged = play(stage, path).requirements
        print(path.stem, *(each.word for each in judged), flush=True)
        verdicts.update(each.verdict for each in judged)
        failures += [(path.stem, each) for each in judged if each.verdict != "pass"]
    assert not failures
    figure(f"{len(paths)} standard cases", f"all {verdicts['pass']} requirements pass")


def test_two_weeks(stage, figure):
    device, before = OnTheRig(stage, cuts_power=True), stage.guest.written_bytes()
    with shared_paths(), tempfile.TemporaryDirectory() as folder:
        found = live_through(device, Path(folder), stage.folder / "host.db", DAYS)
    alarms = ", ".join(f"{count} `{code}`" for code, count in found["since"]["alarms"].items())
    insulin = "{motor_u:.2f} U and {host_u:.2f} U".format(**found)
    figure(f"insulin in {DAYS} days by the motor, and by the host", insulin)
    figure("the day on which they differ most", f"{found['worst_day_u']:.3f} U")
    figure("readings on the host", f"all {DAYS * STEPS_A_DAY:,}")
    figure("decisions that the host makes the same", "{same:,} of {steps:,}".format(**found))
    assert found["same"] > 0.99 * found["steps"]  # the host's processor rounds differently
    figure("alarms", alarms or "none")
    written_mb = (device.written_bytes - before) / DAYS / 1e6
    figure("written to the card in a hurried day", f"{written_mb:.0f} MB")
