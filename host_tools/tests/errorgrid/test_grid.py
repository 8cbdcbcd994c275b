import json
from dataclasses import replace

import numpy as np
import pytest

from doseguard.cli.main import main
from doseguard.events import Carbs, Command, Glucose
from doseguard.guard.history import History
from doseguard.profile import load_profile
from doseguard.recording import Recording, Series
from doseguard.session import Session
from doseguard_host.errorgrid.experiments import Arm, Days
from doseguard_host.errorgrid.grid import Grid, error_grid
from doseguard_host.errorgrid.pages import paper_report
from doseguard_host.errorgrid.watching import new_watch
from doseguard_host.importers import tidy_csv
from doseguard_host.sim import profiles
from doseguard_host.sim.loop import simulate
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course
from doseguard_models.document import to_html, to_text
from host_tools.tests.errorgrid.support import trace_recording
from host_tools.tests.replay.support import moment, write_profile

START_S = 1_772_409_600.0


def flat(mgdl, minutes):
    return Recording(Series.of(START_S + 60.0 * np.asarray(minutes), np.full(len(minutes), mgdl)))


@pytest.mark.parametrize(("mgdl", "zone"), [(45, "F-"), (65, "E-"), (110, "A"), (330, "E+")])
@pytest.mark.parametrize("interval_min", [1, 5, 15])
def test_a_steady_level_falls_in_its_zone_at_any_cadence(mgdl, zone, interval_min):
    grid = error_grid(flat(mgdl, np.arange(0, 601, interval_min)))
    assert grid.shares()[zone] == 100
    assert grid.time_s[0] - START_S == pytest.approx(7200, abs=150)


def test_no_point_starts_from_inside_a_gap_or_from_a_stray_date():
    minutes = np.r_[-30 * 525_600, 0:181:5, 400:601:5]
    judged = (error_grid(flat(110, minutes)).time_s - START_S) / 60
    assert judged.tolist() == [*range(120, 181, 5), *range(520, 601, 5)]


@pytest.mark.parametrize("minutes", [[], [0], [0, 5, 10]])
def test_too_little_data_gives_an_empty_grid(minutes):
    grid = error_grid(flat(110, minutes))
    assert (len(grid), grid.excursions(), grid.acceptable_percent) == (0, [], 0)


def test_an_announced_meal_raises_what_is_specified():
    fasting = flat(150, np.arange(0, 400, 5))
    fed = replace(fasting, carbs=Series.of([START_S + 7200], [60]))
    assert (
        error_grid(fasting).specified_mgdl.max() < 118 < 128 < error_grid(fed).specified_mgdl.max()
    )
    prandial = [error_grid(day).summary()["prandial"]["points"] for day in (fasting, fed)]
    assert prandial[0] == 0 < 48 < prandial[1]


def test_a_bolus_for_an_unannounced_meal_makes_no_reading_in_range_a_high():
    day = replace(flat(145, np.arange(0, 400, 5)), boluses=Series.of([START_S + 7200], [8]))
    assert error_grid(day).shares()["B+"] == 100


@pytest.mark.slow
def test_the_command_names_a_refused_bolus_in_a_journal_as_the_cause(tmp_path, capsys):
    mgdl = np.interp(np.arange(60), [0, 24, 28, 48, 59], [90, 60, 60, 290, 300])
    with Session.open(load_profile(write_profile(tmp_path)), tmp_path / "j.db") as session:
        for index, level in enumerate(mgdl.round().tolist()):
            session.handle(Glucose(moment(index), level))
            if index == 26:
                session.handle(Carbs(moment(index), 80))
                session.handle(Command(moment(index), "meal", bolus_u=8))
    assert main(["errorgrid", str(tmp_path / "j.db"), "--json"]) == 0
    high = json.loads(capsys.readouterr().out)["excursions"][-1]
    assert high["likely_cause"] == "The guard refused a bolus of 8 U, with 80 g of carbs"


def test_excursions_end_at_a_return_a_change_of_side_or_a_gap():
    minutes = np.array([0, 5, 10, 15, 20, 25, 90.0])
    observed = np.array([210, 310, 100, 60, 260, 210, 210.0])
    grid = Grid(60 * minutes, np.full(7, 110.0), observed, np.zeros(7))
    found = [(e.start_s / 60, e.minutes, e.worst_zone, e.worst_mgdl) for e in grid.excursions()]
    assert found == [(0, 10, "E+", 310), (15, 5, "E-", 60), (20, 10, "D+", 260), (90, 5, "C+", 210)]


def test_the_device_specifies_what_the_host_does():
    recording = trace_recording(simulate("adult-03", 1, controller="basal-bolus"))
    profile = make_profile(make_course("adult-03", 1, 0).prescription)
    history, watch, specified = History(profile), new_watch(profile), {}
    for event in recording.events(profile):
        history.observe(event)
        view = history.view()
        watch.observe(view)
        if watch._unweighed_steps == 0:
            specified[view.time_s] = watch._tracker.specified_mgdl
    grid = error_grid(recording)
    both = np.isin(grid.time_s, list(specified))
    device = [specified[time_s] for time_s in grid.time_s[both]]
    assert len(device) > 80
    assert np.percentile(np.abs(device - grid.specified_mgdl[both]), 90) < 3


@pytest.mark.slow
def test_the_command_reports_zones_times_and_the_occlusion(tmp_path, capsys):
    course = make_course("adolescent-10", 2, 3, "occlusion")
    trace = simulate("adolescent-10", 2, 3, "occlusion", "pid")
    file, profile, page = (tmp_path / name for name in ("<b>.csv", "p.toml", "grid.html"))
    file.write_text(tidy_csv(trace_recording(trace)))
    profiles.write_profile(make_profile(course.prescription), profile)
    options = ["--alerts", "--profile", str(profile), "--report", str(page), "--units", "mmol/L"]
    assert main(["errorgrid", str(file), *options, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["points"] == 2 * 288 - 24
    assert sum(report["zones_percent"].values()) == pytest.approx(100)
    worst = max(report["excursions"], key=lambda excursion: excursion["minutes"])
    assert worst["zone"] == "E+"
    blocked = [alert for alert in report["alerts"] if alert["cause"] == "insulin_not_acting"]
    assert any(
        alert["start"] <= worst["end"] and worst["start"] <= alert["end"] for alert in blocked
    )
    assert "mmol/L" in blocked[0]["text"]
    assert "&lt;b&gt;" in page.read_text()
    assert main(["errorgrid", str(file)]) == 0
    day, clock = int(worst["start"][8:10]), worst["start"][11:16]
    assert f" {day} Mar 2026 {clock} " in capsys.readouterr().out


@pytest.mark.parametrize("words", [[], ["short.csv"], ["absent.csv"], ["short.csv", "--paper"]])
def test_bad_input_exits_2(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "short.csv").write_text(tidy_csv(flat(110, [0, 5, 10])))
    assert main(["errorgrid", *words]) == 2
    assert capsys.readouterr().err.startswith("doseguard: ")


@pytest.mark.slow
def test_the_papers_experiments_are_judged_from_their_own_shares():
    document = paper_report(days := Days(runs=1))
    report = document.data
    arms = {arm["label"]: arm for arm in report["experiments"][1]["arms"]}
    assert arms["paper-pid-5"]["agrees"] is True
    assert arms["paper-pid-5"]["mean_mgdl"] > days.grid(Arm("paper-pid")).observed_mgdl.mean() + 10
    assert arms["paper-pid-20"]["agrees"] is False
    assert report["experiments"][-1]["arms"][-1]["agrees"] is True  # the capped, blocked loop
    assert "differs" in to_text(document)
    assert to_html(document).count("<figure") == 8
