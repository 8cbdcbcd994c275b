import json
import subprocess
import sys

import pytest

from doseguard.cli.main import main
from doseguard.journal import JournalReader
from doseguard.profile import load_profile, profile_from_dict
from doseguard.recording import Recording, Series, estimate_profile, load_recording
from doseguard_host.rig.playback import Playback
from doseguard_host.sim.profiles import write_profile

DOSEGUARD = [sys.executable, "-m", "doseguard"]
RECORDING = """time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g,hr
2026-03-01T08:00:00,120,1.0,,,70
2026-03-01T08:15:00,124,1.0,,,
2026-03-01T08:30:00,127,1.0,2,40,72
2026-03-01T10:00:00,150,0.5,,,
"""


@pytest.mark.slow
def test_the_demo_goes_low_only_without_the_guard_and_needs_no_micropython(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setenv("PATH", "")
    assert main(["demo", "--json", "--report", str(tmp_path / "demo.html")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["without_guard"]["lowest_mgdl"] < 54 <= result["with_guard"]["lowest_mgdl"]
    assert result["gate"] == "CPython"
    page = (tmp_path / "demo.html").read_text()
    assert all(text in page for text in ("Without the guard", "flowpipe", "Reduced"))


@pytest.mark.slow
def test_the_command_that_the_rig_prints_plays_a_recording(tmp_path):
    (tmp_path / "day.csv").write_text(RECORDING)
    arguments = ["rig", tmp_path / "day.csv", "--speed=max", "--json", f"--dir={tmp_path / 'r'}"]
    with subprocess.Popen([*DOSEGUARD, *arguments], stdout=subprocess.PIPE) as rig:
        try:
            command = json.loads(rig.stdout.readline())["run"]
            swapped = [*DOSEGUARD, *command[1:], "--pump=exec:touch started"]
            refused = subprocess.run(swapped, capture_output=True, text=True, cwd=tmp_path)
            assert refused.returncode == 2 and "the rig's own pump" in refused.stderr
            assert not (tmp_path / "started").exists()
            guard = subprocess.run([*DOSEGUARD, *command[1:]], capture_output=True, text=True)
            assert guard.returncode == 0, guard.stderr
            finished = json.loads(rig.stdout.readline())
        finally:
            rig.kill()
    assert "2026-03-01 08:30" in guard.stdout and "glucose_stale" in guard.stdout
    with JournalReader(finished["journal"]) as journal:
        events = [r.data["event"] for r in journal.records() if r.data["kind"] == "step"]
    assert [event["mgdl"] for event in events if event["type"] == "glucose"] == [120, 124, 127, 150]
    assert [event["value"] for event in events if event["type"] == "vital"] == [70, 72]
    assert [event["bolus_u"] for event in events if "pump_id" in event] == [2]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["rig", "--person", "nobody"], "nobody"),
        (["rig", "--hours", "nan"], "--hours"),
        (["rig", "missing.csv"], "missing.csv"),
        (["rig", "--dir", "."], "folder of its own"),
        (["demo", "--report", "no/such/demo.html"], "folder"),
    ],
)
def test_bad_input_is_named(arguments, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "journal.db").touch()
    assert main(arguments) == 2
    assert said in capsys.readouterr().err


def test_years_of_silence_after_a_pumps_clock_was_reset_are_not_played():
    recording = Recording(
        readings=Series.of([1.7e9, 1.7e9 + 300], [120, 125]), basal=Series.of([1.45e9], [1.0])
    )
    playback = Playback(recording, estimate_profile(recording))
    assert playback.length.total_seconds() == 6 * 3600 + 600


def test_a_recording_is_played_until_one_step_after_its_last_row(tmp_path):
    (tmp_path / "day.csv").write_text(RECORDING)
    recording = load_recording(tmp_path / "day.csv")
    playback = Playback(recording, estimate_profile(recording))
    assert f"{playback.start + playback.length:%H:%M}" == "10:05"


def test_a_written_profile_reads_back_the_same(tmp_path):
    basal = {"00:00": 0.8, "06:30": 1.1}
    tables = {
        "timezone": "Europe/Berlin",
        "therapy": {"basal_u_per_h": basal, "isf_mgdl_per_u": 45, "carb_ratio_g_per_u": 10},
        "limits": {"max_basal_u_per_h": 3.5, "max_bolus_u": 10, "max_iob_u": 12},
    }
    path = write_profile(profile_from_dict(tables), tmp_path / "profile.toml")
    assert load_profile(path).to_dict() == tables
