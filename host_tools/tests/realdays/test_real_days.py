import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import quad

from doseguard.errors import InputError
from doseguard_host.sim.control import Dose, Observation
from doseguard_host.sim.trace import SERIES, Trace
from doseguard_host.trials.realdays.arms import PlainSuspend
from doseguard_host.trials.realdays.loop import Run
from doseguard_host.trials.realdays.measures import measure
from doseguard_host.trials.realdays.trial import run_real_days
from doseguard_models.days import RISE_BY_STEP


def write_days(path, glucose, boluses=None):
    lines = ["time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g"]
    for step, mgdl in enumerate(glucose):
        time = datetime(2026, 3, 1) + timedelta(minutes=5 * step)
        lines.append(f"{time.isoformat()},{mgdl},1.0,{(boluses or {}).get(step, '')},")
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("minutes", [60, 120, 360, 600])
def test_a_withheld_unit_follows_the_activity_curve_and_fades(minutes):
    def part(t):
        return t / 55**2 * np.exp(-t / 55) * np.exp(-(minutes - t) / 240)

    assert RISE_BY_STEP[minutes // 5] == pytest.approx(
        quad(part, 0, min(minutes, 360))[0], abs=0.02
    )


@pytest.mark.parametrize(
    ("glucose", "suspended"),
    [
        ([130, 125, 120, 115, 110, 105, 104, 106], [0, 0, 0, 0, 0, 1, 1, 0]),
        ([69, 66, 68, 70, 70], [1, 1, 1, 0, 1]),
    ],
)
def test_the_plain_suspend(glucose, suspended):
    arm = PlainSuspend()
    steps = (Observation(n, mgdl, 0, 1.0, 0, 1.0, 0) for n, mgdl in enumerate(glucose))
    given = [arm.review(seen, Dose(1.0, 30, 2.0)).dose for seen in steps]
    assert [int(each.basal_u_per_h == 0) for each in given] == suspended
    assert {each.bolus_u for each in given} == {2.0}


def test_measures_count_as_the_method_says():
    glucose, basal = np.full(288, 100.0), np.ones(288)
    glucose[20:29], glucose[100:103], basal[18:30], basal[101:106] = 60, 200, 0, 0
    asked = np.zeros(288)
    asked[[10, 150, 200, 250]] = 2
    given = asked * np.where(np.arange(288) == 10, 0.9, 0.96)
    heard = [(0, "a", "warning"), (17, "a", "urgent"), (34, "a", "warning")]
    heard += [(67, "a", "warning"), (0, "hypo", "urgent"), (0, "b", "notice")]
    series = {"sensor_mgdl": glucose, "basal_u_per_h": basal, "bolus_u": given}
    series |= {"proposed_u_per_h": np.ones(288), "proposed_bolus_u": asked}
    run = Run(Trace(**dict.fromkeys(SERIES, 0 * asked) | series), tuple(heard), 0 * asked)
    found = measure(run, run)
    assert found["below_70_percent"] == pytest.approx(100 * 9 / 288)
    assert (found["suspensions_per_day"], found["suspended_min_per_day"]) == (2, 85)
    assert found["suspended_high_min_per_day"] == 10
    assert (found["cut_percent"], found["cut_then_low"], found["uncut_then_low"]) == (25, 1, 0)
    assert found["warnings"] == {"a": 2}


def test_the_guard_meets_the_readings_that_it_changed(tmp_path):
    glucose = np.interp(np.arange(100), [0, 20, 45, 60, 99], [140, 135, 50, 55, 150]).round()
    path = write_days(tmp_path / "<b>.csv", glucose, {40: 3})
    trial = run_real_days([path], ["unlogged"])
    arms = json.loads(json.dumps(trial.to_json()))["arms"]
    assert trial.played["<b>", "recorded"].trace.readings_mgdl().tolist() == glucose.tolist()
    assert arms["plain-suspend"]["cost"] in (1, None)
    assert arms["plain-suspend"]["cut_percent"] == 0
    assert arms["unlogged"]["cut_percent"] == 100
    assert arms["unlogged"]["below_70_percent"] < arms["recorded"]["below_70_percent"]
    trial.save_report(tmp_path / "days.html")
    page = (tmp_path / "days.html").read_text()
    assert "PROLOG" in page
    assert "&lt;b&gt;, day 1" in page


@pytest.mark.parametrize(
    ("arm", "said"),
    [("adaptive", "no arm"), ("protect@high", "from 0 to 1"), ("protect@2", "caution")],
)
def test_a_wrong_arm_is_named(tmp_path, arm, said):
    with pytest.raises(InputError, match=said):
        run_real_days([write_days(tmp_path / "p.csv", [100] * 20)], [arm])


@pytest.mark.slow
def test_the_published_baselines_are_met(shared):
    arms = run_real_days(sorted(shared.glob("data/recordings/*.csv")), []).to_json()["arms"]
    names = ("below_70_percent", "above_180_percent", "mean_mgdl", "suspensions_per_day")
    published = {"recorded": (4.46, 22.48, 145, 0), "plain-suspend": (0.91, 26.89, 155, 4.6)}
    for arm, figures in published.items():
        assert [arms[arm][name] for name in names] == pytest.approx(figures, rel=0.03)
