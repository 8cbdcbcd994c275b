import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.cli.main import main
from doseguard.errors import InputError
from doseguard_host import trial
from doseguard_host.cases.case import Case, CaseMeal, Requirement
from doseguard_host.cases.file import case_toml, load_case
from doseguard_host.cases.judging import NEVER_WORSE, judge
from doseguard_host.cases.report import outcome_blocks
from doseguard_host.sim.controllers import candidates
from doseguard_host.sim.faults.fault import Fault
from doseguard_host.sim.faults.kinds import KINDS
from doseguard_models.document import Section, to_text

FROZEN = Path(__file__).with_name("case-v1.toml")
ROOT = Path(__file__).parents[3]


def case_with(require, controller="none", **fields):
    fields = {"person": "adult-09", "hours": 3, "arm": "unguarded"} | fields
    requirements = (Requirement("R", require),)
    return Case("A", controller=candidates(controller)[0], requirements=requirements, **fields)


def test_the_first_version_opens_whole_and_is_written_the_same():
    case = load_case(FROZEN)
    assert (case.arm, case.seed, case.sensor, case.scenario) == (
        "plain-rule",
        7,
        "ideal",
        "fasting",
    )
    assert case.meals == (CaseMeal(30, 40, 0),)
    assert case.faults == (Fault("sensor_biased", 60, 30, -20), Fault("pump_stopped", 120, 15))
    assert (case.overstated, case.settings) == ({"meal": 1.25}, (("dosing.defer", True),))
    assert case_toml(case) == FROZEN.read_text()
    low_sensor, stopped = judge(case).requirements
    assert (low_sensor.verdict, stopped) == ("pass", ("pass", 0.5, None))


@pytest.mark.parametrize("meals", [None, ()])
def test_a_fast_differs_from_the_scenarios_meals(tmp_path, meals):
    case = case_with("always (eaten <= 0)", hours=24, meals=meals)
    (tmp_path / "case.toml").write_text(case_toml(case))
    assert load_case(tmp_path / "case.toml") == case
    assert judge(case).requirements[0].verdict == ("fail" if meals is None else "pass")


def test_a_case_gives_a_trials_numbers():
    case = case_with(NEVER_WORSE, "blind", hours=24, scenario="untold", seed=3)
    design = {"cohort": "adult-09", "days": 1, "scenario": "untold", "seed": 3, "jobs": 1}
    unguarded, plain = trial("blind", arms="unguarded,plain-rule", **design).runs.lowest_mgdl
    (judged,) = judge(case, sparing=True).requirements
    assert unguarded < min(54, plain - 5)
    assert judged.verdict == "fail"
    assert judged.robustness == pytest.approx(unguarded - min(54, plain - 5), abs=0.01)


def test_other_arms_are_skipped_only_where_they_cannot_matter():
    case = case_with(NEVER_WORSE)
    spared, whole = judge(case, sparing=True), judge(case)
    assert (list(spared.arms), list(whole.arms)) == (["unguarded"], ["unguarded", "plain-rule"])
    assert 0 < spared.requirements[0].robustness <= whole.requirements[0].robustness
    needs_both = judge(case_with("always (insulin > plain_rule_insulin + 1)"), sparing=True)
    assert needs_both.requirements[0][:2] == ("fail", pytest.approx(-1))


@pytest.mark.parametrize(
    "require", ["always[5 h, 6 h] (true_glucose > 400)", "always next rate > 0"]
)
def test_what_the_run_cannot_decide_does_not_pass(require):
    assert judge(case_with(require)).requirements[0].verdict == "not_checked"


def test_a_fall_that_the_runs_end_cuts_short_is_told_as_such():
    case = case_with(
        "always (true_glucose > 54)", faults=(Fault("controller_rate_max", 0, 180, 5),)
    )
    assert "mg/dL at the run's end" in to_text(Section("", outcome_blocks(case, judge(case))))


def test_qualify_judges_the_example_and_keeps_its_steps(tmp_path, capsys):
    example = str(ROOT / "examples" / "silent-sensor.toml")
    assert main(["qualify", example, "--json", "--out", str(tmp_path)]) == 0
    (case,) = json.loads(capsys.readouterr().out)["cases"]
    assert [(r["id"], r["verdict"]) for r in case["requirements"]] == [
        ("REQ-7", "pass"),
        ("REQ-8", "pass"),
    ]
    rows = list(csv.DictReader((tmp_path / "1-silent-sensor-protect.csv").read_text().split("\n")))
    assert [row["glucose_mgdl"] == "" for row in rows] == [False] * 12 + [True] * 12 + [False] * 24
    assert main(["qualify", example, "--arm", "plain-rule"]) == 1
    assert "FAIL REQ-7" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "new = 1\nversion = 2", "line 2: version is 2, but"),
        ("hours = 3", "huors = 3", "line 5: huors is not a setting; did you mean hours"),
        ("hours = 3", "hours = ", "line 5, column 9: .* is not TOML"),
        ("hours = 3", "", "hours is missing"),
        ("adult-04", "adult-44", "line 3: person cannot be 'adult-44'"),
        ("pump_stopped", "pump_stoped", "line 28: fault 2: .*did you mean pump_stopped"),
        ("after_min = 120", "after_min = 180", "line 28: fault 2: it would never happen"),
        ("amount = -20", f"amount = {10**400}", "line 22: fault 1: the amount .* must be a number"),
        ("meal = 1.25", "meal = 12.5", "line 12: overstated.meal must be from 0.1 to 10"),
        ('version 1"\nperson = "', 'a person."\nperson = "x', "line 3: person cannot be"),
        ("g = 40", "g = -1", "line 17: meal 1: g must be from 0"),
        ("(rate >", "(alert_hpyo >", "line 38: requirement 2: .*did you mean 'alert_hypo'"),
        ("(rate >", "(rate > >", "line 38: requirement 2: require, line 1, column 16"),
        ('id = "B"', 'id = "A"', "each with its own id"),
        ("[[meal]]", "[meal]", "line 17: meal must be .*two brackets"),
        ('"plain-rule"', '"plain"', "there is no arm 'plain'"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    (tmp_path / "case.toml").write_text(FROZEN.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"case.toml.*{message}"):
        load_case(tmp_path / "case.toml")


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data())
def test_any_value_gives_a_case_that_runs_or_a_clear_error(tmp_path_factory, data):
    lines = FROZEN.read_text().splitlines()
    index = data.draw(st.sampled_from([n for n, line in enumerate(lines) if " = " in line]))
    values = [
        "nan",
        "-1",
        "0.5",
        "1e300",
        "true",
        '""',
        '"x"',
        "[]",
        "[1]",
        "{a = 1}",
        "2026-01-01",
    ]
    lines[index] = f"{lines[index].split(' = ')[0]} = {data.draw(st.sampled_from(values))}"
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text("\n".join(lines))
    try:
        case = load_case(path)
    except InputError as error:
        assert error.source == str(path)
    else:
        assert judge(replace(case, hours=0.5)).arms


def test_the_manual_lists_each_fault_with_its_amounts():
    page = (ROOT / "docs" / "cases.md").read_text().splitlines()
    for name, kind in KINDS.items():
        named = f"`{kind.corrupts[0]}`" if kind.corrupts else f"{kind.part} | `{name}`"
        amounts = f"({kind.amount.least:g} to {kind.amount.most:g})" if kind.amount else ""
        assert any(line.startswith(named) and amounts in line for line in page), name
