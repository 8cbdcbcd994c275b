"""One day with a faulty controller, without the guard and with it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from doseguard.basics.units import LOW_MGDL, URGENT_LOW_MGDL
from doseguard.decision import Decision
from doseguard.events import Event
from doseguard.journal import JournalReader
from doseguard.profile import Profile
from doseguard.session.rederive import Step, script_of
from doseguard_host.metrics import glucose_metrics
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.wired import wired
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.trace import Trace

PERSON = "adult-04"  # whose therapy settings are the most ordinary of the ten adults


def figures_of(day: Trace) -> dict[str, float]:
    """On the simulated person's true glucose, which neither controller nor guard sees."""
    return {
        "lowest_mgdl": round(float(day.true_mgdl.min()), 1),
        "minutes_below_54": STEP_MIN * int((day.true_mgdl < URGENT_LOW_MGDL).sum()),
        "minutes_below_70": STEP_MIN * int((day.true_mgdl < LOW_MGDL).sum()),
        "in_range_percent": round(glucose_metrics(day.true_mgdl).in_range_percent, 1),
        "highest_mgdl": round(float(day.true_mgdl.max()), 1),
        "insulin_u": round(float(day.insulin_u().sum()), 1),
    }


@dataclass(frozen=True)
class Demo:
    person: str
    seed: int
    profile: Profile
    unguarded: Trace
    guarded: Trace
    steps: list[tuple[Event, Decision]]
    actions: Counter[str]
    gate_interpreter: str

    def to_json(self) -> dict[str, Any]:
        return {
            "person": self.person,
            "seed": self.seed,
            "without_guard": figures_of(self.unguarded),
            "with_guard": figures_of(self.guarded),
            "actions": dict(self.actions),
            "gate": self.gate_interpreter,
        }


def run_demo(name: str, seed: int) -> Demo:
    course = make_course(name, 1, seed)
    profile, unguarded = make_profile(course.prescription), Loop(course, "faulty").run()
    with wired(profile, course.start, Equipment("serial", "serial")) as bench:
        guarded = bench.loop(course, "faulty").run()
        bench.wait(bench.rig.tell([]))  # so that the pump reports its last bolus
        with JournalReader(bench.rig.journal) as journal:
            steps = [(c.event, c.decision) for c in script_of(journal) if isinstance(c, Step)]
    assert bench.rig.gate is not None
    actions = Counter[str](each.action for _, each in steps if each.action != "none")
    gate = bench.rig.gate.interpreter_name
    return Demo(name, seed, profile, unguarded, guarded, steps, actions, gate)
