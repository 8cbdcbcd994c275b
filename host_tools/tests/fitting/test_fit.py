"""The fit's fast copies are held to the real guard, rules and bodies."""

import json

import numpy as np
import pytest

from doseguard.advice.weights import RANGES, SHIPPED
from doseguard.cli.main import main
from doseguard.errors import InputError
from doseguard.guard import Guard
from doseguard.monitors import load_pack
from doseguard.profile import profile_from_dict
from doseguard.recording import load_recording
from doseguard_host.fitting import targets
from doseguard_host.fitting.anchors import missed_mgdl
from doseguard_host.fitting.faults import PID
from doseguard_host.fitting.real import Weeks, stretches
from doseguard_host.fitting.simulated import Courses, Law, course_columns
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.loop import Loop, simulate
from doseguard_host.sim.scenarios import make_course
from doseguard_host.trials.arms import make_safeguard
from doseguard_host.trials.realdays.trial import run_real_days
from doseguard_models.days import estimate_tables, on_grid
from edge.tests.guard.support import calm, feed, make_profile

WEIGHTS = np.array([SHIPPED])


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("days") / "person.csv"
    trace = simulate("adult-03", 1, 3, "overstated")
    path.write_text(trace.tidy_csv())
    return path


def test_the_shipped_weights_are_in_range_and_meet_the_anchors():
    assert all(
        least <= w <= most for w, (least, most) in zip(SHIPPED, RANGES.values(), strict=True)
    )
    assert missed_mgdl(WEIGHTS) < 1
    assert missed_mgdl(np.array([SHIPPED._replace(trend_floor=120)])) > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("person", "controller", "law", "scenario"),
    [
        ("adult-09", "blind", Law(meal=0, share=1), "untold"),
        ("child-05", "pid", PID, "sensitive"),
        ("adolescent-03", "stacking", Law(every=9, share=1), "overstated"),
    ],
)
def test_the_simulated_copy_agrees_with_the_trial(person, controller, law, scenario):
    course = make_course(person, 1, 7, scenario)
    prescription, lowest = course.prescription, []
    for arm in ("unguarded", "plain-rule", "protect"):
        safeguard = make_safeguard(arm, prescription, (), 0)
        loop = Loop(course, make_controller(controller, prescription), safeguard, "ideal")
        lowest.append(loop.run().true_mgdl.min())
    none = np.zeros(course.steps)
    faults = {"stray_bolus": none, "stuck_rate": none + np.nan, "sensor_error": none, "family": 0}
    courses = Courses.of([course_columns(course, law) | faults])
    copies = *targets.simulated_baselines(courses), targets.guarded(courses, WEIGHTS, False)
    assert [each["lowest"].item() for each in copies] == pytest.approx(lowest, abs=5)


@pytest.mark.slow
def test_the_real_day_copy_agrees_with_the_trial(recording):
    loaded = load_recording([recording])
    days = on_grid(loaded)
    weeks = Weeks.of(list(stretches(days, profile_from_dict(estimate_tables(loaded, days)), 1)))
    guarded = (targets.guarded(weeks, WEIGHTS, defer) for defer in (False, True))
    copies = [*targets.real_baselines(weeks), *guarded]
    arms = run_real_days([recording], ["protect", "defer"], 1).to_json()["arms"]
    assert arms["recorded"]["below_70_percent"] > 5
    for copy, real in zip(copies, arms.values(), strict=True):
        for name in ("below_70", "above_180"):
            assert 100 * copy[name].item() == pytest.approx(real[f"{name}_percent"], abs=2)


@pytest.mark.slow
def test_the_command_writes_a_pack_whose_weights_the_guard_uses(recording, tmp_path, capsys):
    out = tmp_path / "pack.json"
    sizes = ["--days", "1", "--runs", "1", "--generations", "1", "--worth", "deeper=0.5"]
    assert main(["fit", str(recording), *sizes, "--out", str(out), "--json"]) == 0
    weights, pack = json.loads(capsys.readouterr().out)["weights"], load_pack(out)
    assert pack.sections["dosing"] == weights != SHIPPED._asdict()
    for floor, action in ((60, "none"), (130, "suspend")):
        own = pack.with_sections({"dosing": SHIPPED._asdict() | {"trend_floor": floor}})
        assert feed(Guard(make_profile(), None, own), calm(115, 2)).action == action


@pytest.mark.parametrize("section", [{"trend_5": 1}, SHIPPED._asdict() | {"sum_automatic": -1}])
def test_weights_that_could_reward_insulin_are_refused(section):
    with pytest.raises(InputError, match="dosing"):
        Guard(make_profile(), None, load_pack().with_sections({"dosing": section}))


@pytest.mark.parametrize(
    ("words", "said"),
    [([], "no 7 days"), (["--worth", "depper=1"], "deeper"), (["--worth", "cut=nan"], "a number")],
)
def test_bad_input_is_named(recording, tmp_path, capsys, words, said):
    assert main(["fit", str(recording), "--out", str(tmp_path / "p.json"), *words]) == 2
    assert said in capsys.readouterr().err
