import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from doseguard.errors import InputError
from doseguard_host import Bench, Scenario, trial
from doseguard_host.cases import replaying
from doseguard_host.cases.file import case_of, case_toml, load_case
from doseguard_host.cases.judging import judge
from doseguard_host.cases.playing import play
from doseguard_host.cases.signals import SIGNALS
from doseguard_host.sim.guarded import Guarded
from doseguard_host.trials.realdays.trial import run_real_days
from host_tools.tests.realdays.test_real_days import write_days

DOCS = Path(__file__).parents[3] / "docs"
PLAIN = {"title": "A", "person": "adult-04", "controller": "none", "hours": 2}


def drift(step):
    step.glucose_mgdl = None if step.minutes_left == 0 else step.glucose_mgdl + step.minutes


def leak(step):
    step.infused = 1 - step.amount


def test_stepping_by_hand_gives_the_run_of_the_same_case():
    faults = [("sensor_silent", 30, 20), ("controller_rate_max", 30, 30), ("exercise", 30, 60)]
    command = {"type": "command", "id": "x", "bolus_u": 1, "manual": True}
    written = {
        "fault": [dict(zip(("kind", "after_min", "minutes"), f, strict=True)) for f in faults]
    }
    written |= {"meal": [{"after_min": 30, "g": 20}], "event": [command | {"after_min": 60}]}
    expected = play(case_of(PLAIN | written), "protect")
    with Bench(person="adult-04") as bench:
        bench.advance(30)
        for kind, _, minutes in faults:
            bench.inject(kind, minutes)
        bench.eat(20)
        bench.advance(30)
        bench.tell(**command)
        bench.advance(60)
    assert expected.signal("bolus").any() and expected.signal("alert_glucose_stale").max() == 1
    for name, values in expected.signals.items():
        assert bench.signal(name).tolist() == values.tolist(), name


def test_a_bench_reads_its_state_and_fails_what_it_cannot_check():
    with Bench(hours=1) as bench:
        with pytest.raises(AssertionError, match="not checked"):
            bench.require("always (rate > 0)")
        bench.advance(10)
        bench.inject("sensor_silent", 60)
        bench.advance(30, until=lambda state: state.alert_glucose_stale)
        assert bench.state.fault_sensor_silent is True and bench.minutes < 40
        assert bench.require("always (true_glucose > 54)") > 50
        with pytest.raises(AssertionError, match=r"^fail"):
            bench.require("always (not alert_glucose_stale)")
        with pytest.raises(AssertionError, match="needs 120 min"):
            bench.require("always[0, 2 h] (true_glucose > 54)")
        with pytest.raises(AttributeError, match="did you mean 'alert_hypo'"):
            _ = bench.state.alert_hpyo
        with pytest.raises(AssertionError, match="did not come true"):
            bench.advance(5, until=lambda state: state.alert_hypo)
        with pytest.raises(InputError, match="ends at 1 hours"):
            bench.advance(60)


@pytest.mark.parametrize(
    ("require", "verdict"),
    [
        ("always[0, 2 h] (rate > 0)", "pass"),
        ("always[0, 3 h] (rate > 0)", "not_checked"),
        ("not eventually[0, 3 h] (rate > 9)", "not_checked"),
        ("always (rate > 0) and always[1 h, 3 h] (rate > 0)", "not_checked"),
        ("eventually[0, 3 h] (rate > 0)", "pass"),
        ("always[0, 3 h] (rate > 9)", "fail"),
    ],
)
def test_a_window_that_outlasts_the_run_cannot_pass(require, verdict):
    case = case_of(PLAIN | {"arm": "unguarded", "requirement": [{"id": "R", "require": require}]})
    assert judge(case).requirements[0].verdict == verdict


def test_a_fault_of_ones_own_acts_in_a_case_and_is_written_back(tmp_path):
    fault = {"kind": f"{__file__}:drift", "after_min": 10, "minutes": 20}
    require = [{"id": "R", "require": "always[10, 25] fault_drift"}]
    case = case_of(
        PLAIN | {"sensor": "ideal", "meal": [], "fault": [fault], "requirement": require}
    )
    (tmp_path / "case.toml").write_text(case_toml(case))
    outcome = judge(load_case(tmp_path / "case.toml"), runs := {})
    assert outcome.requirements[0].verdict == "pass"
    read = runs["protect"].trace.readings_mgdl()
    np.testing.assert_array_equal(read[:7] - read[0], [0, 0, 0, 5, 10, np.nan, 0])


def test_a_fault_of_ones_own_acts_in_a_trial_and_its_error_is_named():
    scenarios = {
        "own": Scenario(faults=[(leak, 60, 120, 0.5)]),
        "built in": Scenario(faults=[("pump_blocked", 60, 120, 0.5)]),
        "none": "standard",
    }
    design = {"arms": "unguarded", "cohort": "adult-04", "days": 1, "jobs": 1}
    own, built_in, none = trial("none", scenario=scenarios, **design).runs.mean_mgdl
    assert own == built_in > none
    with Bench() as bench, pytest.raises(InputError, match=r"<lambda>, at step 0.*ZeroDivision"):
        bench.inject(lambda step: 1 / 0, 10)
        bench.advance()


def test_a_recorded_case_gives_the_numbers_of_the_real_day_trial(tmp_path):
    glucose = np.interp(np.arange(96), [0, 20, 45, 60, 95], [140, 135, 50, 55, 150]).round()
    path = write_days(tmp_path / "p.csv", ["" if n == 9 else x for n, x in enumerate(glucose)])
    keys = {"title": "A", "recording": str(path), "controller": "recorded", "hours": 8}
    run = play(case_of(keys), "protect")
    expected = run_real_days([path], ["protect"]).played["p", "protect"].trace
    np.testing.assert_array_equal(run.trace.readings_mgdl(), expected.readings_mgdl())
    assert run.signal("true_glucose")[9] == pytest.approx(138, abs=1)
    assert run.signal("true_glucose")[60] > glucose[60] + 5
    with pytest.raises(InputError, match="only 8 hours"):
        case_of(keys | {"hours": 9})
    with pytest.raises(InputError, match="person does not go with a recording"):
        case_of(keys | {"person": "adult-01"})


def test_a_replay_notices_a_decision_that_was_changed():
    with Bench() as bench:
        guard = Guarded(bench._playing.loop.safeguard.profile, 0)
    guard.kept = []
    guard.review(bench._playing.loop.observe(0), None)
    ((event, decision),) = guard.kept
    for made, count in ((decision, 0), (replace(decision, bolus_u=1.0), 1)):
        assert replaying.in_process(guard.profile, 0, [(event, made, False)]) == count


def test_every_code_that_the_guard_spells_out_is_a_signal():
    source = "".join(path.read_text() for path in (DOCS.parent / "edge/doseguard").rglob("*.py"))
    codes = set(re.findall(r'(?:[Rr]eason\(|Fault\(\w+, |_tell\(|_alert\()\s*"(\w+)"', source))
    assert "high_correction" in codes
    assert [code for code in codes if f"reason_{code}" not in SIGNALS] == []


def test_every_alert_of_the_manual_is_a_signal_and_every_signal_is_in_the_manual():
    rows = re.findall(r"^(`[^|]*) \|", (DOCS / "alerts.md").read_text(), re.M)
    assert {f"alert_{code}" for code in re.findall(r"`(\w+)`", " ".join(rows))} <= set(SIGNALS)
    page = (DOCS / "cases.md").read_text()
    plain = (name for name in SIGNALS if not re.match("alert_|reason_|fault_|action_", name))
    assert [name for name in plain if f"`{name}`" not in page] == []


@pytest.mark.slow
def test_the_fixture_takes_marks_and_flags(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import pytest\n"
        "pytestmark = pytest.mark.bench(person='child-01', controller='pid')\n"
        "@pytest.mark.bench(controller='none')\n"
        "def test_it(bench):\n"
        "    bench.advance(15)\n"
        "    assert bench.state.asked_rate == bench.state.scheduled_rate < 0.7\n"
    )

    def pytest_says(*flags):
        plugin = ["-p", "doseguard_host.pytest_plugin", "--disable-plugin-autoload"]
        command = [sys.executable, "-m", "pytest", "-q", "--strict-markers", *plugin, *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    assert "1 passed" in pytest_says()
    assert "add --bench-not-on-a-person" in pytest_says("--bench-pump=exec:true")
