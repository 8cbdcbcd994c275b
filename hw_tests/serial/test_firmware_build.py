import os
import subprocess
import sys
from pathlib import Path

import pytest

from doseguard.cli.main import main
from doseguard_host.rig.terminal import Terminal
from hw_tests.serial.fault_run import PROFILE

ROOT = Path(__file__).resolve().parents[2]


def flash(tmp_path, *more):
    flags = [f"--profile={PROFILE}", f"--gate-key={tmp_path / 'gate.key'}", "--steps-per-u=2280"]
    return main(["flash", *flags, *map(str, more)])


@pytest.mark.slow
def test_the_firmware_type_checks_against_micropythons_stubs(micropython_stubs, tmp_path):
    flags = ["--config-file", ROOT / "firmware/mypy.ini", "--cache-dir", tmp_path]
    done = subprocess.run([sys.executable, "-m", "mypy", *flags], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_compiled_image_holds_a_full_ledger_in_a_picos_memory(tmp_path, micropython):
    """Pointers are twice as wide here as on a Pico, which has a larger heap besides."""
    assert flash(tmp_path, "--out", tmp_path / "image") == 0
    assert (tmp_path / "gate.key").stat().st_mode & 0o777 == 0o600
    program = """
from gate import app, ledger, settings
print(settings.Settings(open("gate.json").read()).max_bolus_mu)
full = ledger.Ledger("ledger.log")
for number in range(1100):
    assert full.add("b%016d" % number, 10**10 + number, 100)
full = None
print(len(ledger.Ledger("ledger.log").doses.serials()))
"""
    command = [micropython, "-X", "heapsize=150k", "-c", program]
    done = subprocess.run(command, cwd=tmp_path / "image", capture_output=True, text=True)
    assert done.stdout.split() == ["2000", "720"], done.stdout + done.stderr


@pytest.mark.slow
def test_mpremote_copies_the_image_and_leaves_the_ledger(tmp_path, micropython):
    board, terminal = tmp_path / "board", Terminal(tmp_path / "port")
    board.mkdir()
    (board / "ledger.log").write_text("kept")
    os.set_blocking(terminal.fd, True)
    prompt = [micropython, Path(__file__).with_name("raw_prompt.py")]
    with subprocess.Popen(prompt, stdin=terminal.fd, stdout=terminal.fd, cwd=board) as process:
        try:
            status = flash(tmp_path, "--port", terminal.path)
        finally:
            process.kill()
            terminal.close()
    assert status == 0 and (board / "ledger.log").read_text() == "kept"
    assert all((board / name).exists() for name in ("main.py", "gate.json", "gate/pico.mpy"))


@pytest.mark.slow
def test_flashing_without_a_board_says_what_to_check(tmp_path, capsys):
    assert flash(tmp_path, "--port", tmp_path / "no-board") == 2
    assert "service jumper" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--steps-per-u=0", "--max-daily-u=nan"])
def test_implausible_build_settings_are_refused(tmp_path, flag):
    assert flash(tmp_path, flag, "--out", tmp_path / "image") == 2
    assert not (tmp_path / "image").exists()
