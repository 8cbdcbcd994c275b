"""`doseguard study` on files whose figures were worked out by hand."""

import csv
import json
from datetime import date

import pytest

from doseguard.cli.main import main
from doseguard.errors import InputError
from doseguard_host.study.plan import Dates, Plan
from host_tools.tests.importers.support import every, tidy
from host_tools.tests.replay import support as replayed
from host_tools.tests.replay.support import write_day
from host_tools.tests.server.made_up import reading, setup, step, verdict
from host_tools.tests.server.support import write_journal


def write_days(path, *daily_mgdl, start="2026-03-01"):
    times = enumerate(every(start, 15, 96 * len(daily_mgdl)))
    path.parent.mkdir(exist_ok=True)
    path.write_text(tidy(*(f"{time},{daily_mgdl[n // 96]},1,," for n, time in times)))
    return path


def note(minute, text, **more):
    return step(minute, {"type": "note", "note": text, "adverse": True, **more})


def a_guarded_day():
    """Six hours guarded, one of them blind; three hours off; and then three in shadow."""
    records = [setup()]
    for minute in range(0, 361, 5):
        if 120 <= minute < 180:
            stale = {"glucose_mgdl": None, "alerts": ["glucose_stale"], "id": None}
            records.append(step(minute, {"type": "tick"}, **stale))
        else:
            records.append(reading(minute))
    command = {"type": "command", "id": "a", "bolus_u": 5}
    records += [step(360, command, **verdict("reduce", bolus_u=2)), setup("shadow")]
    records += [reading(minute) for minute in range(540, 721, 5)]
    would = verdict("pass", bolus_u=5) | {"would": verdict("refuse")}
    return [
        *records,
        step(720, command | {"id": "b"}, **would),
        note(720, "fainted", id="n", revision=1),
        note(720, "=fainted, needed help", id="n", revision=2),
        note(720, "fainted", id="n", revision=1),
        note(720, "a slip", id="m", revision=1),
        note(720, "a slip", id="m", revision=2, withdrawn=True),
        note(720, "no harm", adverse=False),
    ]


@pytest.fixture
def study(capsys):
    def run(*words, status=0):
        assert main(["study", *map(str, words), "--jobs", "1", "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def test_time_with_the_pump_out_of_reach_is_not_guarded(study, tmp_path):
    lost = {"alerts": ["pump_unreachable"], "id": None}
    steps = [reading(minute, **(lost if 60 <= minute < 180 else {})) for minute in range(0, 361, 5)]
    write_journal(tmp_path / "sam.db", [setup(), *steps])
    [sam] = study(tmp_path / "sam.db")["people"]
    assert (sam["guarded_percent"], sam["shadow_percent"]) == (16.667, 8.333)  # 4 and 2 hours


def test_an_edit_needs_no_revision_to_mark_a_note_adverse(study, tmp_path):
    told = [note(5, "dizzy", id="n", adverse=False), note(10, "dizzy", id="n")]
    write_journal(tmp_path / "sam.db", [setup(), reading(0), *told, *told[:1]])  # and a retry
    assert study(tmp_path / "sam.db")["people"][0]["adverse_events"] == 1


def test_a_journals_alerts_interventions_time_guarded_and_adverse_events(study, tmp_path):
    write_journal(tmp_path / "sam.db", a_guarded_day())
    [sam] = study(tmp_path / "sam.db", "--log", tmp_path / "log.csv")["people"]
    expected = {
        "guarded_percent": 100 * 5 / 24,
        "blind_percent": 100 / 24,
        "shadow_percent": 100 * 3 / 24,
        "alerts": 1,
        "alerts_per_day": 24 / 9,
        "interventions": 1,
        "would_intervene": 1,
        "adverse_events": 1,
        "bolus_u": 7,
        "basal_u": 9,
    }
    assert {key: sam[key] for key in expected} == pytest.approx(expected, abs=0.001)
    log = [row[1:6] for row in csv.reader((tmp_path / "log.csv").open())]
    assert log[1:3] == [
        ["2026-03-01T02:00:00Z", "60.000", "alert", "glucose_stale", ""],
        ["2026-03-01T06:00:00Z", "0.000", "intervention", "reduce bolus", "5.000"],
    ]
    assert "'=fainted, needed help" in (tmp_path / "log.csv").read_text()
    assert (tmp_path / "log.csv").stat().st_mode & 0o077 == 0


def test_an_adverse_event_after_the_last_reading_is_not_lost(study, tmp_path):
    write_journal(tmp_path / "sam.db", [setup(), reading(0), note(3000, "in hospital")])
    [sam] = study(tmp_path / "sam.db")["people"]
    assert (sam["adverse_events"], sam["last"]) == (1, "2026-03-03")


def test_a_folder_has_a_person_for_each_file_and_each_folder(study, tmp_path):
    write_days(tmp_path / "ann.csv", *[100] * 14)
    write_days(tmp_path / "bo" / "march.csv", 200)
    write_days(tmp_path / "bo" / "april.csv", 100, start="2026-03-02")
    write_days(tmp_path / "cy.csv", 60)
    (tmp_path / "README.md").write_text("Three people.\n")
    found = study(tmp_path, tmp_path / "ann.csv")
    figures = [(p["name"], p["in_range_percent"], p["enough_data"]) for p in found["people"]]
    assert figures == [("ann", 100, True), ("bo", 50, False), ("cy", 0, False)]
    assert found["people"][0]["alerts"] is None and "README.md" in found["notes"][0]
    [whole] = found["summary"]
    spread = {"n": 3, "mean": 50, "sd": 50, "median": 50, "q1": 25, "q3": 75}
    assert whole["figures"]["in_range_percent"] == spread
    assert whole["meeting_goals"]["below_70_under_4"] == 2
    assert study(tmp_path, "--only-enough")["summary"][0]["figures"]["mean_mgdl"]["n"] == 1


def test_files_of_one_name_stay_apart(study, tmp_path):
    paths = [write_days(tmp_path / who / "data.csv", 100) for who in ("a", "b")]
    assert [each["name"] for each in study(*paths)["people"]] == ["a/data.csv", "b/data.csv"]


def test_a_person_has_the_glucose_keys_of_a_trials_run(study, tmp_path):
    from doseguard_host.trials.outcomes import MEASURES

    [person] = study(write_days(tmp_path / "a.csv", 100))["people"]
    assert [key for key in MEASURES if person.get(key) is None] == ["fearing_low_percent"]


def test_a_replay_gives_the_same_figures(study, tmp_path, capsys):
    for path in (write_day(tmp_path), replayed.write_journal(tmp_path)):
        [person] = study(path)["people"]
        assert main(["replay", str(path), "--json"]) == 0
        figures = json.loads(capsys.readouterr().out)["consensus"]
        assert figures["lows"] == 1
        assert {key: person[key] for key in figures} == pytest.approx(figures, abs=0.001)


def test_periods_count_from_each_persons_first_day(study, tmp_path):
    write_days(tmp_path / "a.csv", 200, 100, 100)
    write_days(tmp_path / "b.csv", 200, 60, start="2026-06-10")

    def periods(*flags):
        return [
            [(p["period"], p["days"], p["mean_mgdl"], p["sensor_percent"]) for p in each["periods"]]
            for each in study(tmp_path, *flags)["people"]
        ]

    assert periods("--periods", "before=1..1, after = 2..3") == [
        [("before", 1, 200, 100), ("after", 2, 100, 100)],
        [("before", 1, 200, 100), ("after", 2, 60, 50)],
    ]
    assert periods("--periods", "2")[0] == [
        ("days 1 to 2", 2, 150, 100),
        ("days 3 to 4", 1, 100, 100),
    ]
    assert periods("--periods", "june=2026-06-01..2026-06-10")[0] == [("june", 10, None, 0)]
    assert [p["readings"] for p in study(tmp_path, "--to", "2026-03-02")["people"]] == [192, 0]


@pytest.mark.parametrize(
    "periods",
    [
        "0",
        "a=3..1",
        "a=1..2,a=3..4",
        "all=1..2",
        "a=1..2026-01-01",
        "a",
        "a=2026-13-01..2026-13-02",
    ],
)
def test_bad_periods_are_refused(periods):
    with pytest.raises(InputError):
        Plan.of(Dates(date(2026, 1, 1)), periods)


def test_everyone_who_cannot_be_read_is_named_and_no_table_is_made(study, tmp_path):
    write_days(tmp_path / "good.csv", 100)
    write_days(tmp_path / "two" / "a.csv", 100)
    write_days(tmp_path / "two" / "b.csv", 200)
    (tmp_path / "unclear.csv").write_text(tidy("01/02/2026 08:00,100,,,"))
    told = study(tmp_path, "--csv", tmp_path / ".out.csv", status=2)
    assert "another person" in told and "unclear.csv" in told
    assert not (tmp_path / ".out.csv").exists()
    assert "being read" in study(tmp_path, "--csv", tmp_path / "good.csv", status=2)
    assert "nobody.csv" in study(tmp_path / "nobody.csv", status=2)


def test_the_tables_are_in_the_chosen_unit_and_the_data_in_mg_per_dl(tmp_path, capsys):
    path, out = write_days(tmp_path / "a_b.csv", 180), tmp_path / "out"
    out.mkdir()
    flags = ["--csv", out / "p.csv", "--table", out / "t.tex", "--report", out / "r.html"]
    assert main(["study", *map(str, [path, *flags]), "--units", "mmol/l"]) == 0
    assert r"Mean glucose, mmol/L & 1 & 10.0 &" in (out / "t.tex").read_text()
    assert "3.9 to 7.8 mmol/L" in capsys.readouterr().out
    assert next(csv.DictReader((out / "p.csv").open()))["mean_mgdl"] == "180.000"
