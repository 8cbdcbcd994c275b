import io
from contextlib import redirect_stdout

import pytest

from doseguard.cli.main import main as doseguard
from doseguard_host.rig.guarded import run_guard
from hw_tests.fortnight import live_through


class ThisMachine:
    run = staticmethod(run_guard)

    def __init__(self, folder):
        self.folder = folder
        self.do(f"admin enrol pi --person Sam --out {folder}/host.json")

    def type(self, words):
        with redirect_stdout(io.StringIO()) as printed:
            return doseguard(words), printed.getvalue()

    def do(self, line):
        assert self.type(line.split())[0] == 0, line

    def copy_in(self, path):
        return path

    def visit(self):
        (stick := self.folder / "stick").mkdir(exist_ok=True)
        self.do(f"stick prepare pi {stick}")
        self.do(f"visit {stick} --journal {self.journal()} --host {self.folder}/host.json")
        self.do(f"stick collect {stick}")

    def journal(self):
        return self.folder / "journal.db"


@pytest.mark.slow
def test_new_settings_a_sick_day_and_a_flight_leave_the_host_in_step_with_the_motor(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setenv("DOSEGUARD_DATABASE", str(database := tmp_path / "host.db"))
    (folder := tmp_path / "doseguard").mkdir()
    found = live_through(ThisMachine(folder), folder, database, days=1)
    assert found["host_u"] == pytest.approx(found["motor_u"], abs=0.01)
    assert found["same"] == found["steps"]
