import json
import re
import sqlite3
import subprocess
import sys
import zlib
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from doseguard import __version__
from doseguard.cli.main import main
from doseguard.decision import Decision
from doseguard.decision.flowpipe import Flowpipe
from doseguard.events import Glucose
from doseguard.journal import Journal, JournalReader
from doseguard.profile import load_profile
from doseguard.recording import Series, load_recording
from doseguard.session import Session
from doseguard_host.account import Account
from doseguard_host.replay import replay_recording
from doseguard_host.replay.report import settings_source
from doseguard_host.replay.tally import Tally
from host_tools.tests.replay.support import (
    GLUCOSE,
    PROFILE,
    day_events,
    moment,
    write_day,
    write_journal,
    write_profile,
)
from host_tools.tests.server.support import words


def replay(capsys, *words, status=0):
    assert main(["replay", *map(str, words), "--json"]) == status
    return json.loads(capsys.readouterr().out)


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    return write_journal(tmp_path_factory.mktemp("journal"))


def test_a_recording_gives_its_totals_and_the_guards_figures(tmp_path, capsys):
    found = replay(capsys, write_day(tmp_path), "--profile", write_profile(tmp_path))
    assert (found["readings"], found["bolus_u"], found["carbs_g"]) == (120, 7, 40)
    assert (found["first"], found["last"]) == ("2026-03-01T06:00:00", "2026-03-01T15:55:00")
    assert (found["hypo"]["events"], found["hypo"]["caught"]) == (1, 1)
    assert found["boluses"] | {"seen": 2, "would_reduce": 1, "withheld_u": 4} == found["boluses"]
    assert 0 < found["forecast"]["rmse_30"] < found["forecast"]["rmse_60"]
    assert (found["profile_source"], found["profile"]["mode"]) == ("given", "shadow")


def test_without_a_profile_it_says_that_it_estimates(tmp_path, capsys):
    assert main(["replay", str(write_day(tmp_path)), "--units", "mmol/l"]) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "estimated from the first 3 days" in words
    assert f"Mean {GLUCOSE.mean() / 18.016:.1f} mmol/L" in words


@pytest.mark.parametrize("column", ["glucose_mgdl", "bolus_u"])
def test_one_row_of_anything_replays_and_reports(tmp_path, capsys, column):
    (tmp_path / "one.csv").write_text(f"time,{column}\n2026-03-01T10:00:00,90\n")
    found = replay(capsys, tmp_path / "one.csv", "--report", tmp_path / "one.html")
    assert (found["forecast"]["rmse_30"], found["hypo"]["events"]) == (None, 0)
    assert "Timeline" in (tmp_path / "one.html").read_text()


@pytest.mark.slow
def test_decisions_use_nothing_later_than_their_moment(tmp_path):
    whole, profile = load_recording(write_day(tmp_path)), load_profile(write_profile(tmp_path))
    cut_s = moment(70).timestamp()
    later = whole.readings.time_s >= cut_s
    other = replace(
        whole,
        readings=Series(whole.readings.time_s, np.where(later, 300.0, whole.readings.values)),
        basal=Series(whole.basal.time_s[:120], np.where(later, 3.0, 1.0)),
    )

    def decisions(recording):
        made = []
        replay_recording(recording, profile, on_step=lambda _, decision: made.append(decision))
        return [decision.to_json() for decision in made if decision.t.timestamp() < cut_s]

    assert decisions(whole) == decisions(other) != []


def test_a_gap_is_a_stale_sensor_and_no_jump_of_the_clock(tmp_path):
    whole = load_recording(write_day(tmp_path))
    time_s = whole.readings.time_s + np.where(np.arange(120) < 15, 0, 5 * 3600)
    gapped = replace(whole, readings=Series(time_s, whole.readings.values), basal=Series())
    alerts = replay_recording(gapped).to_json()["alerts"]
    assert alerts["glucose_stale"] == 1 and "clock_jump" not in alerts


def test_days_without_readings_are_a_gap_with_no_intervention(tmp_path, capsys):
    pump_only = [f"2026-02-27T{hour:02}:00:00,,1.6,{'5' * (hour == 12)}," for hour in range(24)]
    day, profile = write_day(tmp_path), write_profile(tmp_path)
    alone = replay(capsys, day, "--profile", profile)
    day.write_text("\n".join([day.read_text(), *pump_only, "2026-02-27T23:59:00,,1,,"]))
    found = replay(capsys, day, "--profile", profile)
    assert found["interventions"] == alone["interventions"] and found["days_without_readings"] == 2
    assert found["boluses"] == alone["boluses"] | {"seen": 3, "in_gaps": 1}


def test_only_the_settings_that_a_file_states_are_called_its_own(tmp_path):
    stated = {"isf_mgdl_per_u": 30, "carb_ratio_g_per_u": 5}
    recording = replace(
        load_recording(write_day(tmp_path)).between(0, moment(2).timestamp()), therapy=stated
    )
    assert settings_source(replay_recording(recording)).startswith(
        "From the file's own profile: sensitivity and carb ratio. "
        "Settings estimated from the first 3 days: basal."
    )


def test_a_journal_whose_settings_changed_lists_each_with_its_days(tmp_path, capsys):
    changed = (
        PROFILE.replace("1.0", '{ "00:00" = 0.8, "06:30" = 1.25 }') + "suspend_below_mgdl = 80"
    )
    for text, first in ((PROFILE, 0), (changed, 6)):
        with Session.open(
            load_profile(write_profile(tmp_path, text)), tmp_path / "j.db"
        ) as session:
            for event in day_events(first, first + 6):
                session.handle(event)
    assert main(["replay", str(tmp_path / "j.db"), "--report", str(tmp_path / "r.html")]) == 0
    page, printed = words((tmp_path / "r.html").read_text()), capsys.readouterr().out
    before, after = "1 Mar 2026 06:00 to 1 Mar 2026 06:25", "1 Mar 2026 06:30 to 1 Mar 2026 06:55"
    schedule = "0.8–1.25 U/h (0.8 from 00:00, 1.25 from 06:30)"
    assert f"Basal 1 U/h {before} Basal {schedule} {after} Sensitivity 50 mg/dL per U all" in page
    assert f"Suspend below the default {before} Suspend below 80 mg/dL {after}" in page
    assert f"Basal {schedule} {after}" in " ".join(printed.split())


def test_forecasts_are_scored_on_later_readings_and_never_when_backfilled():
    tally, ahead = Tally(), np.arange(1, 13)
    for index in range(30):
        mgdl, t = 100.0 + 2 * index, moment(index)
        mean = mgdl + 2 * ahead + 3
        forecast = Flowpipe(mean, mean - np.where(ahead <= 6, 5, 1), mean + 5)
        tally.add(Glucose(t, mgdl), Decision(t=t, forecast=forecast))
    late = Glucose(moment(30), 400, at=moment(-20) + timedelta(seconds=1))
    tally.add(late, Decision(t=late.t, forecast=forecast))
    assert tally.to_json(Account())["forecast"] == {
        "rmse_30": 3,
        "rmse_60": 3,
        "persistence_rmse_30": 12,
        "persistence_rmse_60": 24,
        "coverage_95": round(159 / 282, 4),
        "made": 30,
    }


@pytest.mark.slow
def test_a_journal_reports_what_was_really_sent(journal, capsys):
    found = replay(capsys, journal)
    assert (found["readings"], found["bolus_u"], found["profile_source"]) == (120, 3, "journal")
    assert found["boluses"]["would_reduce"] == 1
    recording = load_recording(journal)
    assert recording.readings.values.tolist() == GLUCOSE.round().tolist()
    assert recording.basal.held_at(moment(88).timestamp()) == 0


@pytest.mark.slow
def test_a_journal_verifies_across_a_restart(tmp_path, capsys):
    write_journal(tmp_path, last=82)
    comparison = replay(capsys, write_journal(tmp_path, first=82), "--verify")["comparison"]
    assert (comparison["same"], comparison["decisions"]) == (True, 123)


def rewritten(journal, target, change):
    """A journal with a sound chain, whose records are not what the guard wrote."""
    with JournalReader(journal) as reader, Journal.open(target) as writer:
        records = [record.data for record in reader.records()]
        writer.put_blob(reader.blob(records[0]["model"]))
        change(records)
        writer.append(records)
    return target


@pytest.mark.slow
@pytest.mark.parametrize("field", ["iob_u", "bolus_u"])
def test_verify_names_a_decision_that_the_guard_would_not_make(journal, tmp_path, capsys, field):
    forged = rewritten(journal, tmp_path / "j.db", lambda r: r[-1]["decision"].update({field: 9.0}))
    comparison = replay(capsys, forged, "--verify", status=1)["comparison"]
    assert [(d["record"], d["fields"]) for d in comparison["differences"]] == [(124, [field])]


def test_a_journal_of_the_first_release_verifies_and_says_who_decided(tmp_path, capsys):
    frozen = Path(__file__).parents[3] / "edge/tests/guard/version-1.db.zlib"
    (tmp_path / "old.db").write_bytes(zlib.decompress(frozen.read_bytes()))
    comparison = replay(capsys, tmp_path / "old.db", "--verify")["comparison"]
    assert comparison["same"] and comparison["releases"] == {"0.1.0": comparison["decisions"]}
    assert main(["replay", str(tmp_path / "old.db"), "--verify"]) == 0
    assert re.search(r"The chain is intact\..*Release 0\.1\.0 made", capsys.readouterr().out, re.S)


def test_what_another_release_decided_otherwise_is_listed_apart(journal, tmp_path, capsys):
    def by_another(records):
        assert records[0]["software"] == __version__
        records[0]["software"], records[-1]["decision"]["bolus_u"] = "0.1.0", 9.0

    older = rewritten(journal, tmp_path / "j.db", by_another)
    comparison = replay(capsys, older, "--verify", "--report", tmp_path / "r.html")["comparison"]
    assert (comparison["same"], comparison["differences"]) == (True, [])
    assert [each["record"] for each in comparison["of_other_releases"]["differences"]] == [124]
    assert "would decide otherwise" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("processor", "spoilt", "same"),
    [("riscv64", "forecast", True), ("riscv64", "dose", False), (None, "forecast", False)],
)
def test_only_another_processor_may_round_a_forecast_otherwise(
    journal, tmp_path, capsys, processor, spoilt, same
):
    def by_another(records):
        records[0]["processor"] = processor or records[0]["processor"]
        if spoilt == "dose":
            records[-1]["decision"]["bolus_u"] = 9.0
        else:
            last = next(r for r in reversed(records) if r.get("decision", {}).get("forecast"))
            last["decision"]["forecast"]["mean"][0] += 1

    other = rewritten(journal, tmp_path / "j.db", by_another)
    assert main(["replay", str(other), "--verify"]) == (0 if same else 1)
    assert ("written on riscv64" in " ".join(capsys.readouterr().out.split())) == bool(processor)


@pytest.mark.slow
def test_other_settings_are_not_blamed_for_another_releases_decisions(journal, tmp_path, capsys):
    def by_another(records):
        records[0]["software"], records[-1]["decision"]["basal_u_per_h"] = "0.1.0", 0.5

    older = rewritten(journal, tmp_path / "j.db", by_another)
    assert replay(capsys, older, "--profile", write_profile(tmp_path))["comparison"]["same"]


@pytest.mark.slow
def test_a_pumps_export_is_replayed_on_its_own_schedule_and_days(shared, tmp_path, capsys):
    report = tmp_path / "r.html"
    found = replay(capsys, shared / "data/exports/carelink-780g.csv", "--report", report)
    rates = found["profile"]["therapy"]["basal_u_per_h"].values()
    assert (min(rates), max(rates), found["days_without_readings"]) == (1.0, 1.6, 15)
    days = re.findall(
        r"(\d+ \w{3} \d{4}) no readings .*?(no|\d+) intervention\w*,( \d+ it)?",
        words(report.read_text()),
    )
    assert len(days) == 15 and {day[1:] for day in days} == {("no", "")}
    assert days[0][0] == "19 Jan 2023"


def test_verify_fails_where_records_are_lost(journal, tmp_path, capsys):
    lost = {"kind": "note", "what": "records_lost", "count": 1}
    holed = rewritten(journal, tmp_path / "j.db", lambda records: records.insert(-3, lost))
    assert replay(capsys, holed, "--verify", status=1)["comparison"]["unverifiable"] == 3


def test_a_tampered_journal_fails_verification(tmp_path, capsys):
    path = write_journal(tmp_path, last=5)
    database = sqlite3.connect(path)
    for (name,) in database.execute(
        "SELECT name FROM sqlite_master WHERE type='trigger'"
    ).fetchall():
        database.execute(f"DROP TRIGGER {name}")
    database.execute("UPDATE records SET body = (SELECT body FROM records WHERE seq=2) WHERE seq=4")
    database.commit()
    database.close()
    assert replay(capsys, path, "--verify", status=1)["comparison"]["broken_record"] == 4
    assert main(["replay", str(path)]) == 2


def test_another_profile_shows_what_would_have_changed(journal, tmp_path, capsys):
    stricter = write_profile(tmp_path, PROFILE.replace("max_bolus_u = 10", "max_bolus_u = 2"))
    found = replay(capsys, journal, "--profile", stricter, "--report", tmp_path / "r.html")
    comparison = found["comparison"]
    assert (comparison["different_doses"], comparison["bolus_change_u"]) == (1, -3)
    assert comparison["differences"][0]["replayed"]["action"] == "refuse"
    assert found["bolus_u"] == 3
    assert "What would have changed" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_other_policies_or_models_show_what_would_have_changed(journal, tmp_path, capsys):
    other = replay(capsys, journal, "--policies", "library:guideline")["comparison"]
    assert other["different"] > 0
    with JournalReader(journal) as reader:
        (tmp_path / "own.bundle").write_bytes(reader.blob(next(reader.records()).data["model"]))
    assert replay(capsys, journal, "--model", tmp_path / "own.bundle")["comparison"]["same"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--verify"], "--verify needs one journal"),
        (["--report", "day.csv"], "is one of the files being read"),
        (["--report", "missing/r.html"], "a folder that exists"),
        (["--model", "day.csv"], "day.csv"),
    ],
)
def test_misuse_is_explained(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(write_day(tmp_path).parent)
    assert main(["replay", "day.csv", *flags]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_replay_needs_no_host_library(tmp_path):
    script = (
        "import sys; from doseguard.cli.main import main; status = main(sys.argv[1:]);"
        "heavy = {'scipy', 'jinja2', 'sklearn', 'defusedxml', 'torch'} & set(sys.modules);"
        "sys.exit(status or ', '.join(heavy) or 0)"
    )
    words = ["replay", write_day(tmp_path), "--report", tmp_path / "r.html"]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("last_row", "is_stale"), [("", False), ("02:00,,0.8,1.5,", True)])
def test_the_end_of_a_file_is_no_quiet_sensor(tmp_path, last_row, is_stale):
    rows = [f"00:{minute:02},{120 + minute % 3},0.8,," for minute in range(0, 60, 5)]
    lines = [f"2026-03-01T{row}" for row in (*rows, last_row) if row]
    path = tmp_path / "hour.csv"
    path.write_text("\n".join(["time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g", *lines]))
    alerts = set()
    replay_recording(
        load_recording(path),
        load_profile(write_profile(tmp_path)),
        on_step=lambda _, decision: alerts.update(decision.alerts),
    )
    assert ("glucose_stale" in alerts) == is_stale
