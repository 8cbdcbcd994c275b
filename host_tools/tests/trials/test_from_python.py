import asyncio
import io
import json
import os
import random
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from doseguard.cli.main import main
from doseguard.errors import InputError
from doseguard_host import FailedRuns, Scenario, campaign, trial

SMALL = {"cohort": "adult-01,child-03", "days": 1, "seed": 1, "arms": "unguarded"}
MINE = """
import random

class Mine:
    def step(self, seen):
        print("chatter")
        rate = seen["therapy"]["basal_u_per_h"] * random.uniform(0.5, 1.5)
        bolus_u = seen["carbs_g"] / seen["therapy"]["carb_ratio_g_per_u"]
        return {"basal_u_per_h": rate, "bolus_u": bolus_u}
"""


def failing(how):
    class Fragile:
        """Goes wrong for the person with the small basal rate."""

        def step(self, seen):
            is_time = seen["step"] == 13 and seen["therapy"]["basal_u_per_h"] < 1
            return how() if is_time else None

    return Fragile


def cancelled():
    raise asyncio.CancelledError


def spin():
    while True:
        try:
            time.sleep(0.01)
        except Exception:
            continue


@pytest.mark.slow
def test_python_on_one_core_and_the_command_on_two_give_the_same_numbers(tmp_path, capfd):
    (tmp_path / "mine.py").write_text(MINE)
    defined = {"__name__": "a notebook"}
    exec(MINE, defined)
    options = SMALL | {"arms": ["unguarded", "plain-rule"], "meals": [("07:30", 45)]}
    state = random.getstate()
    result = trial([defined["Mine"], "pid"], jobs=1, **options)
    assert random.getstate() == state
    capfd.readouterr()

    words = (
        "trial --cohort adult-01,child-03 --days 1 --seed 1 --arms unguarded,plain-rule --jobs 2"
    )
    words = [*words.split(), "--meal", "07:30=45", "--controller", f"{tmp_path}/mine.py:Mine"]
    files = {"--out": "runs", "--figure": "trial.svg", "--table": "trial.tex"}
    words += [word for flag, name in files.items() for word in (flag, str(tmp_path / name))]
    assert main([*words, "--controller", "pid", "--json"]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert printed == result.to_json()
    pd.testing.assert_frame_equal(pd.DataFrame(printed["runs"]), result.runs)

    kept = pd.read_csv(tmp_path / "runs/Mine_published_child-03_1_plain-rule.csv", parse_dates=[0])
    steps = result.steps.query(
        "controller == 'Mine' and person == 'child-03' and arm != 'unguarded'"
    )
    pd.testing.assert_frame_equal(
        kept.astype({"reasons": object, "alerts": object}).fillna(""),
        steps.reset_index(drop=True),
        check_dtype=False,
    )
    assert "<svg" in (tmp_path / "trial.svg").read_text()
    assert r"& $<$70 \% &" in (tmp_path / "trial.tex").read_text()


@pytest.mark.slow
def test_steps_say_what_was_asked_what_was_given_and_why():
    class Reckless:
        def step(self, seen):
            return {"bolus_u": np.float32(90) if seen["step"] == 20 else 0}

    options = SMALL | {"cohort": "adult-01", "arms": ["unguarded", "protect"]}
    result = trial(Reckless, meals=[], jobs=1, **options)
    unguarded, guarded = result.steps.query("step == 20").itertuples()
    assert (unguarded.asked_bolus_u, unguarded.bolus_u, unguarded.reasons) == (90, 90, "")
    assert (guarded.asked_bolus_u, guarded.bolus_u) == (90, 0) and "bolus" in guarded.reasons
    below = (result.steps.true_mgdl < 70).groupby(result.steps.arm).mean() * 100
    assert result.runs.below_70_percent.tolist() == pytest.approx([below.unguarded, 0], abs=1e-3)
    change = result.summary.query("arm == 'protect' and measure == 'below_70_percent'").change
    assert change.item() == pytest.approx(-below.unguarded, abs=1e-3)
    drawn = result.plot_run().axes[0].lines[0]
    assert drawn.get_ydata().min() == pytest.approx(result.runs.lowest_mgdl[0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "message"),
    [
        (lambda: 1 / 0, r"ZeroDivisionError: division by zero, at line \d+ of test_from_python.py"),
        (sys.exit, "SystemExit"),
        (cancelled, "CancelledError"),
        (spin, r"no answer in 1 s, at line \d+"),
        (lambda: {"bolus_u": np.nan}, "bolus_u must be a number from 0 to 100, not nan"),
        (lambda: 0.5, "step must return a dict or None, not 0.5"),
    ],
)
def test_a_controller_that_goes_wrong_fails_only_its_own_run(how, message):
    with pytest.warns(FailedRuns, match=rf"1 of the 2 runs.*step 13 \(day 1, 01:05\): {message}"):
        result = trial([failing(how), "pid"], jobs=1, timeout_s=1, **SMALL)
    assert result.runs.error.notna().tolist() == [False, True, False, False]
    assert result.runs.mean_mgdl.isna().tolist() == [False, True, False, False]
    assert len(result.steps) == 3 * 288 + 13


@pytest.mark.slow
def test_a_controller_that_takes_its_process_with_it_fails_only_its_own_run(tmp_path):
    def deaf():
        while True:
            try:
                time.sleep(1)
            except BaseException:
                continue

    controllers = {"crash": failing(lambda: os._exit(9)), "deaf": failing(deaf)}
    with pytest.warns(FailedRuns, match="crash.*exit status 9"):
        result = trial(controllers, jobs=2, timeout_s=0.5, **SMALL)
    assert result.runs.error.str.contains("its process").fillna(False).tolist() == [False, True] * 2
    result.save_report(tmp_path / "trial.html")
    result.plot().savefig(io.BytesIO(), format="pdf")
    assert "Failed runs" in (tmp_path / "trial.html").read_text()


def test_an_error_in_another_process_names_its_file_and_line():
    with pytest.warns(FailedRuns, match=r"at line \d+ of test_from_python.py"):
        trial(failing(lambda: 1 / 0), jobs=2, **SMALL | {"cohort": "child-03"})


def test_a_run_that_fails_in_one_arm_leaves_the_figure_as_it_leaves_the_table(tmp_path):
    def greedy(seen):
        is_child = seen["therapy"]["basal_u_per_h"] < 1
        assert not (is_child and seen["last_bolus_u"] == 20)  # which only `unguarded` gives
        return {"bolus_u": 20} if seen["step"] == 0 else None

    options = SMALL | {"arms": "unguarded,plain-rule", "out": tmp_path}
    with pytest.warns(FailedRuns, match="1 of the 4 runs"):
        result = trial(greedy, jobs=1, **options)
    figure = result.plot()
    dots = [y for each in figure.axes[1].collections for _, y in each.get_offsets()]
    assert dots == pytest.approx(result.runs.in_range_percent[:2].tolist(), abs=1e-3)
    assert sorted(len(pd.read_csv(path)) for path in tmp_path.iterdir()) == [1, 288, 288, 288]
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue()


def test_frames_keep_their_columns_and_types_when_every_run_fails():
    with pytest.warns(FailedRuns):
        result = trial(lambda seen: 1 / 0, jobs=1, **SMALL)
    assert result.runs.mean_mgdl.dtype == result.summary.change_low.dtype == float


def test_steps_that_come_out_differently_a_second_time_are_not_passed_off():
    unseeded = np.random.default_rng(0)
    result = trial(lambda seen: {"bolus_u": unseeded.random()}, keep_steps=False, jobs=1, **SMALL)
    with pytest.warns(UserWarning, match="not those that were scored"):
        assert len(result.steps)


def test_a_meal_after_the_end_of_a_run_is_pointed_out():
    with pytest.warns(UserWarning, match="hour 450 is never eaten, as a run lasts 24 hours"):
        trial(meals=[(450, 40)], jobs=1, **SMALL)
    with pytest.warns(UserWarning, match="hour 19 is never eaten, as a run lasts 12.5 hours"):
        campaign(meals=[("19:00", 40)], cohort="adult-01", runs=4, monitors="plain-rule", jobs=1)


def test_the_command_keeps_the_other_runs_and_says_that_some_failed(capsys):
    words = "trial --cohort adult-01 --days 1 --arms unguarded --jobs 1 --controller pid"
    assert main([*words.split(), "--controller", "exec:true"]) == 2
    printed = capsys.readouterr()
    assert "pid, published: adults" in printed.out and "it ended before the run" in printed.err


def test_a_controller_that_cannot_be_copied_to_a_worker_runs_here():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="use one core"):
        result = trial(failing(lambda: lock.locked() or None), **SMALL)
    assert result.runs.error.isna().all()


def test_each_run_gets_a_fresh_copy_of_an_instance():
    class Counting:
        steps = 0

        def step(self, seen):
            assert self.steps == seen["step"]
            self.steps += 1

    assert not trial([Counting(), Counting().step, lambda seen: None], jobs=1, **SMALL).failures


def test_a_setting_may_be_one_of_numpys_numbers():
    result = trial(settings={"limits.max_iob_u": np.int64(3)}, jobs=1, **SMALL)
    assert '[["limits.max_iob_u", 3]]' in json.dumps(result.to_json())


@pytest.mark.slow
def test_simglucoses_controllers_run_unchanged():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from simglucose.controller.basal_bolus_ctrller import BBController
        from simglucose.controller.base import Action, Controller
        from simglucose.controller.pid_ctrller import PIDController

    class Steady(Controller):
        def policy(self, observation, reward, done, **info):
            return Action(basal=0.03, bolus=0)

        def reset(self):
            pass

    controllers = [BBController, "basal-bolus", Steady, PIDController(P=0.001, target=140)]
    steps = trial(controllers, jobs=1, **SMALL | {"cohort": "adult-01"}).steps
    theirs, ours, steady, pid = (each for _, each in steps.groupby("controller", sort=False))
    assert theirs.true_mgdl.tolist() == ours.true_mgdl.tolist() and theirs.bolus_u.any()
    assert set(steady.basal_u_per_h) == {1.8}
    wanted = np.maximum(0.06 * (pid.glucose_mgdl - 140), 0)
    assert np.allclose(pid.basal_u_per_h, wanted, atol=0.026) and (wanted == 0).any()


def test_meals_and_scenarios_of_ones_own():
    meals = [("07:30", 45), {"at": 30, "g": 60, "announced_g": 20, "announced_at": 31}]
    scenarios = {
        "usual": "standard",
        "blocked": Scenario(infused=lambda hours: 0 if hours >= 24 else 1),
        "strong": Scenario(meals=[], overstated=2),
    }
    options = SMALL | {"cohort": "adult-01", "days": 2}
    steps = trial(scenario=scenarios, meals=meals, jobs=1, **options).steps
    usual, blocked, strong = (e.set_index("step") for _, e in steps.groupby("scenario", sort=False))
    assert usual.eaten_g[usual.eaten_g > 0].to_dict() == {90: 45, 360: 60, 378: 45}
    assert usual.carbs_g[usual.carbs_g > 0].to_dict() == {90: 45, 372: 20, 378: 45}
    assert (blocked.true_mgdl - usual.true_mgdl).gt(1e-3).idxmax() in range(289, 295)
    assert not strong.eaten_g.any() and strong.basal_u_per_h[0] == pytest.approx(2.53, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controllers": dict}, "is no controller"),
        ({"controllers": {}}, "at least one controller"),
        ({"controllers": {"=1+1": "pid"}}, "must begin with a letter or digit"),
        ({"controllers": [failing(spin), failing(spin)]}, "two controllers have one name"),
        ({"controllers": "absent.py:Mine"}, "absent.py: cannot be loaded"),
        ({"days": 1.5}, "days must be a whole number"),
        ({"arms": []}, "arms must be one or more names"),
        ({"meals": [("25:00", 40)]}, "must be like 07:30"),
        ({"meals": [("07:00", float("nan"))]}, "a meal's g must be a number"),
        ({"meals": [40]}, "a meal is"),
        ({"scenario": Scenario(sensitivity=lambda hours: 1 - hours)}, "sensitivity must be"),
        ({"settings": ["limits.max_iob_u=6"]}, "settings must be like"),
        ({"recordings": "a.csv", "controllers": "pid"}, "recordings bring their own"),
        ({"recordings": {"sam": "a.csv"}}, "a recording is a path"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, message):
    with pytest.raises(InputError, match=message):
        trial(**arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:some runs cannot be copied")
def test_a_setting_that_suits_only_the_first_person_is_named_from_a_worker():
    design = {"cohort": "child-01,adult-01", "days": 1, "arms": "limits", "jobs": 2}
    with pytest.raises(InputError, match="max_basal_u_per_h is below the scheduled basal"):
        trial(settings={"limits.max_basal_u_per_h": 0.8}, **design)


@pytest.mark.slow
def test_recordings_go_through_the_same_function_and_command(tmp_path, capsys):
    trial(scenario="overstated", out=tmp_path, jobs=1, **SMALL | {"cohort": "adult-01", "days": 3})
    (recording,) = tmp_path.iterdir()
    result = trial(recordings=[recording], arms="limits", days=1, jobs=1)
    assert result.runs.arm.tolist() == ["recorded", "plain-suspend", "limits"]
    recorded = result.steps.query("arm == 'recorded'")
    assert recorded.glucose_mgdl.tolist() == pd.read_csv(recording).glucose_mgdl[:288].tolist()
    words = ["trial", "--recordings", str(recording), "--arms", "limits", "--days", "1"]
    words += ["--jobs", "1", "--figure", str(tmp_path / "days.png"), "--out", str(tmp_path / "out")]
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(result.to_json()))
    assert list(pd.read_csv(next((tmp_path / "out").iterdir()))) == list(result.steps)
    assert main([*words, "--report", str(recording)]) == 2
    with pytest.raises(InputError):
        result.save_table(recording)
    assert len(pd.read_csv(recording)) == 3 * 288


@pytest.mark.slow
def test_the_command_needs_none_of_the_libraries_for_frames_and_figures():
    absent = ("pandas", "matplotlib", "psutil", "gymnasium")
    script = f"import sys; sys.modules.update(dict.fromkeys({absent}))"
    words = ["trial", "--cohort", "adult-01", "--days", "1", "--arms", "unguarded,plain-rule"]
    script += "; from doseguard.cli.main import main; sys.exit(main())"
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("Error")) == (0, 0) and "plain-rule" in done.stdout


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(Path(__file__).parents[3] / "examples/trial.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert (tmp_path / "trial.pdf").read_bytes().startswith(b"%PDF")
