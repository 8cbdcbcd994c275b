import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.cli.main import main
from doseguard.ledger import LedgerView
from doseguard.recording import load_recording
from doseguard_host import Scenario
from doseguard_host.sim.control import Dose, Observation, Prescription, Verdict
from doseguard_host.sim.loop import simulate
from doseguard_host.sim.person import Therapy
from doseguard_host.sim.therapy import PumpSteps
from doseguard_host.trials.arms import ARMS, arm_profile
from doseguard_host.trials.charts import one_run
from doseguard_host.trials.intervals import mean_interval, percent_interval, removed_percent
from doseguard_host.trials.outcomes import MEASURES, summarise
from doseguard_host.trials.plain_rule import PlainRule
from doseguard_host.trials.trial import Run, Trial

PRESCRIPTION = Prescription.from_therapy(Therapy(1.0, 40, 10), PumpSteps(0.05, 0.05))


def run(arm, scenario="standard", person="adult-04", controller="basal-bolus", steps=None):
    trial = Trial({"": controller}, {"": Scenario(scenario)}, (person,), (1,), (arm,), 1)
    return trial.loop(Run("", "", person, 1, arm)).run(steps)


def seen(glucose_mgdl, carbs_g=0.0, last_bolus_u=0.0):
    return Observation(0, glucose_mgdl, carbs_g, 1.0, 0, 1.0, last_bolus_u)


@pytest.mark.slow
def test_shadow_changes_nothing_in_the_loop():
    unguarded, shadow = (run(arm, "overstated", controller="pid", steps=130) for arm in ARMS[:3:2])
    assert np.allclose(shadow.true_mgdl, unguarded.true_mgdl)
    assert shadow.fears_low.any()


@pytest.mark.slow
def test_protect_takes_away_lows_and_adds_no_insulin():
    unguarded, protected = run("unguarded", "sensitive"), run("protect", "sensitive")
    assert (protected.true_mgdl < 70).mean() < (unguarded.true_mgdl < 70).mean()
    assert (protected.bolus_u <= protected.proposed_bolus_u).all()
    assert protected.basal_u_per_h.max() <= unguarded.basal_u_per_h.max()


@pytest.mark.slow
def test_the_guard_counts_exactly_the_insulin_that_the_pump_gave(monkeypatch):
    views, grid_of = [], LedgerView._grid
    monkeypatch.setattr(LedgerView, "_grid", lambda v: views.append(grid_of(v)) or views[-1])
    trace = run("adaptive", controller="pid", steps=130)
    view = views[-1]
    assert trace.bolus_u[-60:].sum() > 0
    assert view.bolus_u[-60:].sum() == pytest.approx(trace.bolus_u[-60:].sum())
    net_u = (trace.basal_u_per_h[-61:-1] - view.basal_u_per_h) / 12
    assert view.net_basal_u[-60:] == pytest.approx(net_u, abs=1e-6)


def test_the_papers_algorithm_moves_a_bolus_earlier_and_gives_it_once():
    trace = run("stlu", steps=120)
    meal = np.flatnonzero(trace.carbs_g)[0]
    assert trace.bolus_u[meal - 9 : meal].sum() > 0
    assert trace.bolus_u[: meal + 1].sum() == pytest.approx(trace.proposed_bolus_u[meal], abs=0.1)


def test_arms_are_profiles():
    ablated = arm_profile("protect-without-rules+flowpipe", PRESCRIPTION, [])
    assert (ablated.mode, ablated.dosing.without) == ("protect", {"rules", "flowpipe"})
    assert arm_profile("adaptive", PRESCRIPTION, [], watching=True).mode == "shadow"
    assert arm_profile("limits", PRESCRIPTION, []).dosing.without >= {"rules", "eventual"}


def test_the_plain_rule_caps_at_an_eventual_80_and_passes_a_meal():
    assert PlainRule(PRESCRIPTION).review(seen(160), Dose(bolus_u=5)).dose.bolus_u == 2
    assert PlainRule(PRESCRIPTION).review(seen(120, 50), Dose(bolus_u=5)) == Verdict(
        Dose(bolus_u=5)
    )
    assert PlainRule(PRESCRIPTION).review(seen(120, last_bolus_u=3), None).dose.basal_u_per_h == 0


def test_the_plain_rule_suspends_on_a_falling_trend():
    rule = PlainRule(PRESCRIPTION)
    verdicts = [rule.review(seen(mgdl), None) for mgdl in (140, 130, 120, 110)]
    assert [verdict.dose.basal_u_per_h for verdict in verdicts] == [None, None, None, 0]


def test_intervals_match_known_values():
    assert mean_interval([1, 2, 3, 4, 5]) == pytest.approx((3, 1.0368, 4.9632), abs=1e-3)
    assert mean_interval([2]) == (2, None, None)
    assert percent_interval(0, 100) == pytest.approx((0, 0, 3.70), abs=0.01)
    assert removed_percent([8, 4, 0], [2, 1, 0]) == (75, 75, 75)
    assert removed_percent([0, 0], [1, 0]) is None


@given(st.integers(0, 500), st.integers(1, 500))
def test_a_share_lies_inside_its_interval(count, more):
    value, low, high = percent_interval(count, count + more)
    assert 0 <= low <= value + 1e-9 <= high <= 100


def test_differences_are_paired_and_each_person_counts_once():
    levels = {"adult-01": 10, "adult-02": 40, "child-01": 70, "child-02": 0}
    trial = Trial({"pid": None}, {"standard": None}, tuple(levels), (0, 1), ("a", "b"), 1)
    rows = [
        run._asdict()
        | dict.fromkeys(MEASURES, levels[run.person] - (run.arm == "b"))
        | {"error": "failed" if (run.person, run.arm) == ("child-02", "b") else None}
        for run in trial.runs()
    ]
    groups = summarise(trial, rows)["groups"]
    assert [group["cohort"] for group in groups] == ["adults", "children", "pooled"]
    pooled = groups[-1]["arms"]
    assert pooled["b"]["change"]["below_70_percent"] == {"value": -1, "low": -1, "high": -1}
    assert pooled["a"]["mean"]["below_70_percent"]["high"] == pytest.approx(114.5, abs=0.1)


def test_the_command_reports_and_keeps_its_runs(tmp_path, capsys):
    report, out = tmp_path / "trial.html", tmp_path / "runs"
    words = "trial --cohort adult-01,child-01 --days 1 --scenario sensitive,standard --jobs 1"
    words = [*words.split(), "--arms", "unguarded,plain-rule"]
    assert main([*words, "--json", "--report", str(report), "--out", str(out)]) == 0
    results = json.loads(capsys.readouterr().out)
    assert len(results["runs"]) == len(list(out.iterdir())) == 8
    assert results["groups"][-1]["arms"]["plain-rule"]["below_70_removed_percent"]["value"] > 0
    assert "Scenario: sensitive" in report.read_text()
    assert len(load_recording(out / "sensitive_child-01_0_plain-rule.csv").readings) == 288
    assert main(words) == 0
    assert "all scenarios: everybody (2 people)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--arms protekt", "did you mean protect?"),
        ("--arms protect-without-limits", "dosing.without"),
        ("--arms stlu-without-rules", "has its own layers"),
        ("--scenario standard,", "there is no scenario ''"),
        ("--controller loop", "there is no controller 'loop'"),
        ("--set limits.max_iob=2", "max_iob_u"),
        ("--set model.bundle=absent.bundle", "absent.bundle"),
        ("--report absent/trial.html", "cannot be written"),
    ],
)
def test_a_mistake_is_named_before_any_work(words, message, capsys):
    assert main(["trial", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_low_under_the_sensors_range_stays_on_the_chart():
    trace = simulate("adult-04", 1, 1, controller="faulty")
    glucose = one_run({"unguarded": trace}, "").blocks[0]
    assert glucose.y.low < trace.true_mgdl.min() < 30


def test_a_report_on_one_person_runs_nothing_twice(tmp_path, monkeypatch):
    finished, finish = [], Trial.finish
    monkeypatch.setattr(
        Trial, "finish", lambda *both: finished.append(both[1].arm) or finish(*both)
    )
    words = "trial --cohort child-01 --days 1 --arms unguarded,plain-rule --jobs 1 --report"
    assert main([*words.split(), str(tmp_path / "trial.html")]) == 0
    assert finished == ["unguarded", "plain-rule"]
