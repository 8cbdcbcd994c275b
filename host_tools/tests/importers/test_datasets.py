import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from doseguard.cli.main import main
from doseguard.errors import InputError
from doseguard.recording import load_recording
from doseguard_host.datasets import TRAINING_PEOPLE, read_datasets
from host_tools.tests.importers.support import by_clock, every, tidy, zipped

AZT1D = tidy(
    "2023-12-20 22:00:00,,,,90",
    "2023-12-21 00:00:00,825,,,100",
    "2023-12-21 01:00:00,2.0,3.5,40,110",
    "2023-12-21 01:00:00,2.0,3.5,40,110",
    "2023-12-21 01:05:00,2.0,,,120",
    "2023-12-21 01:06:00,2.0,,,180",
    "2023-12-21 02:00:00,2.0,,,130",
    header="EventDateTime,Basal,TotalBolusInsulinDelivered,CarbSize,Readings (CGM / BGM)",
)


def folder_of(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return [tmp_path]


def test_azt1ds_basal_is_an_hour_late_and_its_repeats_count_once(tmp_path):
    [person] = read_datasets(folder_of(tmp_path, {"Subject 1.csv": AZT1D}))
    recording = person.recording
    assert (person.name, person.source_id) == ("azt1d-01", "1")
    assert by_clock(recording, recording.basal) == [("01:00", 0.825), ("02:00", 2), ("02:30", None)]
    assert by_clock(recording, recording.readings) == [("01:00", 110), ("02:00", 130)]
    assert (recording.boluses.values.tolist(), recording.carbs.values.tolist()) == ([3.5], [40])


def test_hupa_keeps_no_interpolated_value_and_no_finger_stick(tmp_path):
    # Readings, a finger stick at each of two boluses, and a gap of an hour from minute 60.
    known = {0: 100, 15: 120, 20: 150, 30: 110, 45: 95, 60: 140, 120: 180, 135: 150}
    glucose = np.interp(range(0, 140, 5), list(known), list(known.values()))
    rows = [
        f"{t.isoformat()};{glucose[i]};{60 + i % 2 * 5};"
        f"{0.035 * (i > 3)};{2 * (i in (4, 9))};{4.5 * (i == 4)}"
        for i, t in enumerate(every("2020-01-18T08:00", 5, len(glucose)))
    ]
    header = "time;glucose;heart_rate;basal_rate;bolus_volume_delivered;carb_input"
    [person] = read_datasets(folder_of(tmp_path, {"HUPA0023P.csv": tidy(*rows, header=header)}))
    recording = person.recording
    assert recording.readings.values.tolist() == [100, 120, 110, 140, 180, 150]
    assert recording.carbs.values.tolist() == [45]
    assert set(recording.basal.held_at(recording.readings.time_s)) == {0.42}


def test_hupa_sees_a_gap_through_a_finger_stick_and_a_single_filled_heart_rate(tmp_path):
    glucose = np.interp(range(0, 95, 5), [0, 15, 75, 90], [130, 100, 140, 120])
    glucose[7] = 200  # between two quarter hours, in the gap from minute 15 to 75
    hr = [60 + i % 2 * 5 for i in range(len(glucose))]
    hr[:4] = [62, 65, 70, 75]
    rows = [
        f"{t.isoformat()};{glucose[i]};{hr[i]};0.05;{2 * (i == 7)};0"
        for i, t in enumerate(every("2020-01-18T08:00", 5, len(glucose)))
    ]
    header = "time;glucose;heart_rate;basal_rate;bolus_volume_delivered;carb_input"
    [person] = read_datasets(folder_of(tmp_path, {"HUPA0022P.csv": tidy(*rows, header=header)}))
    assert person.recording.readings.values.tolist() == [130, 100, 140, 120]
    assert person.recording.signals["hr"].values.tolist() == hr[:2] + hr[3:]


def test_uom_takes_two_slips_of_a_minute_over_one_of_two(tmp_path):
    times = ("08:00", "08:15", "08:31", "08:32", "08:47", "09:02")
    text = tidy(*(f"03/02/2024 {time},5" for time in times), header="bg_ts,value")
    [person] = read_datasets(folder_of(tmp_path, {"UoMGlucose2302.csv": text}), held_out=True)
    found = [time for time, _ in by_clock(person.recording, person.recording.readings)]
    assert found == ["08:00", "08:15", "08:31", "08:47", "09:02"]


def test_uom_keeps_the_regular_readings_and_spreads_a_pen_users_basal(tmp_path):
    times = ("08:00", "08:13", "08:15", "08:15", "08:22", "08:31", "08:46")
    files = {
        "UoMGlucose2401.csv": tidy(
            *(f"03/02/2024 {time},5" for time in times), header="bg_ts,value"
        ),
        "UoMBasal2401.csv": "basal_ts,basal_dose,insulin_kind\n"
        "02/02/2024 08:00,12,L\n02/02/2024 20:00,12,L",
        "UoMBolus2401.csv": "bolus_ts,bolus_dose\n03/02/2024 08:05,6\n03/02/2024 08:10,30\n",
        "UoMNutrition2401.csv": "meal_ts,carbs_g\n03/02/2024 08:05,50\n04/02/2024,20\n",
    }
    recording = read_datasets(folder_of(tmp_path, files))[0].recording
    assert by_clock(recording, recording.readings) == [
        (t, 90) for t in ("08:00", "08:15", "08:31", "08:46")
    ]
    assert recording.basal.held_at(recording.readings.time_s).tolist() == [1] * 4
    assert (recording.boluses.values.tolist(), recording.carbs.values.tolist()) == ([6], [50])


def test_only_training_people_come_out_of_a_download_unless_others_are_asked_for(tmp_path, capsys):
    inner = zipped({f"CGM Records/Subject {n}/Subject {n}.csv": AZT1D for n in (1, 2)})
    (download := tmp_path / "download.zip").write_bytes(zipped({"AZT1D 2025.zip": inner}))
    command = ["convert", "--datasets", str(download), "--json", "-o"]
    assert main([*command, str(tmp_path / "train")]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["people"]["azt1d-01"]["source_id"], len(told["missing"])) == ("1", 33)
    assert main([*command, str(tmp_path / "test"), "--held-out"]) == 0
    written = [sorted(p.stem for p in (tmp_path / name).iterdir()) for name in ("train", "test")]
    assert written == [["azt1d-01", "sources"], ["azt1d-held-out-2", "sources"]]


def test_a_download_may_be_linked_into_the_folder(tmp_path):
    for name in ("elsewhere", "downloads"):
        (tmp_path / name).mkdir()
    folder_of(tmp_path / "elsewhere", {"Subject 1.csv": AZT1D})
    (tmp_path / "downloads" / "AZT1D").symlink_to(tmp_path / "elsewhere")
    [person] = read_datasets(folder_of(tmp_path / "downloads", {"notes.txt": ""}))
    assert person.name == "azt1d-01"


def readings_of(tmp_path, name, text):
    [person] = read_datasets(folder_of(tmp_path, {name: text}), held_out=True)
    return by_clock(person.recording, person.recording.readings), person.recording


NAMES, _, ROWS = AZT1D.partition("\n")
SAVED = {
    "title": f"My copy,,,,\n\n{AZT1D}",
    "separator line and comment": f"sep=,\n# Saved: today\n{AZT1D}",
    "two headers": f"When,Insulin,,Food,Sensor\n{AZT1D}",
    "words": f"Event Date Time,Basal,Total Bolus Insulin Delivered,Carb Size,CGM\n{ROWS}",
    "units and a total": f"{NAMES}\n,U/h,U,g,mg/dL\n{ROWS}Total,,7,80,\n",
    "joined with itself": AZT1D + AZT1D,
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_that_was_saved_again_reads_like_the_published_one(tmp_path, way):
    readings, recording = readings_of(tmp_path, "Subject 2.csv", SAVED[way])
    assert readings == [("01:00", 110), ("02:00", 130)]
    assert (recording.boluses.values.tolist(), recording.carbs.values.tolist()) == ([3.5], [40])
    assert not recording.skipped


def test_an_impossible_value_is_left_out_with_its_line(tmp_path):
    text = AZT1D + "2023-12-21 02:05:00,-2,350,4000,1350\n"
    readings, recording = readings_of(tmp_path, "Subject 2.csv", text)
    assert readings == [("01:00", 110), ("02:00", 130)]
    assert (recording.boluses.values.tolist(), recording.carbs.values.tolist()) == ([3.5], [40])
    assert np.nanmin(recording.basal.values) == 0.825
    assert [skipped.where[:6] for skipped in recording.skipped] == ["line 9"] * 4


def test_a_repeated_row_of_hupa_counts_once(tmp_path):
    header = "time;glucose;heart_rate;basal_rate;bolus_volume_delivered;carb_input"
    text = tidy(*["2020-01-18T08:00:00;100;60;0.05;2;3"] * 2, header=header)
    readings, recording = readings_of(tmp_path, "HUPA0001P.csv", text)
    assert readings == [("08:00", 100)]
    assert (recording.boluses.values.tolist(), recording.carbs.values.tolist()) == ([2], [30])


def test_uom_finds_the_time_of_day_in_a_spreadsheets_day_number(tmp_path):
    text = tidy("45325.5,5", "45325.510416667,6", "45326,7", header="bg_ts,value")
    readings, _ = readings_of(tmp_path, "UoMGlucose2302.csv", text)
    assert readings == [("12:00", 90), ("12:15", 108)]


@pytest.mark.parametrize(
    ("value", "cause"),
    [("110", "glucose outside 0 to 55"), ("05.Jun", "glucose that is not a number")],
)
def test_a_file_that_is_mostly_damaged_is_refused(tmp_path, value, cause):
    times = every("2024-02-03T08:00", 5, 12)
    rows = [f"{t:%d/%m/%Y %H:%M},{value if i else 5}" for i, t in enumerate(times)]
    with pytest.raises(InputError, match=rf"UoMGlucose2302.csv: line 3.*{cause} .11 in all"):
        readings_of(tmp_path, "UoMGlucose2302.csv", tidy(*rows, header="bg_ts,value"))


def test_a_training_person_with_an_empty_log_is_pointed_out(tmp_path):
    folder_of(tmp_path, {"Subject 1.csv": AZT1D.replace(",40,", ",,")})
    [note] = read_datasets(str(tmp_path))[0].recording.notes
    assert note.startswith("azt1d-01 has no carbs")


def test_copies_of_a_file_must_agree(tmp_path):
    folder_of(tmp_path, {"Subject 1.csv": AZT1D, "Subject_1.csv": AZT1D.replace("\n", "\r\n")})
    assert len(read_datasets([tmp_path])) == 1
    with pytest.raises(InputError, match=r"Subject_1.csv: differs from its copy .*Subject 1.csv"):
        read_datasets(folder_of(tmp_path, {"Subject_1.csv": AZT1D.replace("3.5", "5")}))


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"notes.csv": ""}, "no file of a known data set"),
        ({"Subject 1.csv": "EventDateTime,CGM\n"}, "no basal column; it has 'EventDateTime'"),
        ({"Subject 3.csv": AZT1D.replace("2023", "2020")}, "no readings for azt1d-02 from 2023"),
        ({"Subject 1.csv": tidy("2023-12-21 01:00:00,,,,5.5", header=NAMES)}, "published unit"),
        ({"UoMBolus2301.csv": "bolus_ts,bolus_dose\n"}, "no UoMGlucose2301.csv"),
        ({"UoMGlucose2301.csv": "bg_ts,value\n"}, "no UoMBasal2301.csv"),
        ({"a.zip": "half a download"}, "damaged archive"),
    ],
)
def test_a_download_that_cannot_be_used_says_why(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        read_datasets(folder_of(tmp_path, files))


def test_the_rebuild_learns_from_the_listed_people_alone_and_writes_where_it_is_told(tmp_path):
    root = Path(__file__).parents[3]
    folder_of(tmp_path, {f"{name}.csv": "" for name in [*TRAINING_PEOPLE, "hupa-held-out-1"]})
    (tmp_path / "doseguard").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "doseguard").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [root / "scripts" / "train_bundles.sh", tmp_path, tmp_path / "new", "default card"]
    told = subprocess.check_output(command, env=os.environ | {"PATH": path}, text=True)
    *_, training, card = told.splitlines()
    tested = (root / "hw_tests" / "benchmarks" / "test_people.txt").read_text().split()
    learned = {Path(word).stem for word in training.split() if "/learn/" in word}
    assert learned == set(TRAINING_PEOPLE) - set(tested)
    assert card.endswith(f"--out {tmp_path / 'new' / 'model-card.md'}")


@pytest.mark.slow
def test_the_published_files_give_the_recordings_that_others_made(shared, tmp_path):
    assert main(["convert", "--datasets", str(shared / "data" / "raw"), "-o", str(tmp_path)]) == 0
    for name in ("azt1d-01.csv", "hupa-01.csv", "uom-01.csv"):
        ours, theirs = (
            load_recording(f / name) for f in (tmp_path, shared / "data" / "recordings")
        )
        for found, expected in zip(ours.all_series(), theirs.all_series(), strict=True):
            if found is not ours.basal:
                assert found.pairs() == expected.pairs(), name
        minutes_s = np.arange(*theirs.span_s(), 60)
        np.testing.assert_equal(ours.basal.held_at(minutes_s), theirs.basal.held_at(minutes_s))


def test_a_data_set_that_was_saved_again_takes_the_order_of_its_dates(tmp_path, capsys):
    saved = AZT1D.replace("2023-12-20", "01/03/2024").replace("2023-12-21", "01/03/2024")
    folder_of(tmp_path, {"Subject 1.csv": saved})
    command = ["convert", "--datasets", str(tmp_path), "--output", str(tmp_path / "out")]
    assert main(command) == 2 and "--date-order" in capsys.readouterr().err
    assert main([*command, "--date-order", "mdy", "--timezone", "UTC"]) == 2
    assert main([*command, "--date-order", "mdy"]) == 0
    assert "from 2024-01-03" in capsys.readouterr().out
