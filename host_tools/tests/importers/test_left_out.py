"""No command may drop a damaged cell in silence."""

import pytest

from doseguard.cli.main import main
from host_tools.tests.importers.support import every, tidy

LIMITS = "--timezone UTC --max-basal 3 --max-bolus 9 --max-iob 12"


@pytest.mark.parametrize(
    "command",
    [
        "convert {file}",
        "replay {file}",
        "errorgrid {file}",
        "trial --recordings {file} --arms limits --jobs 1",
        "init {folder}/me.toml --from {file} " + LIMITS,
        "model evaluate {file}",
    ],
)
def test_a_command_says_that_it_left_out_a_bolus(tmp_path, capsys, command):
    times = every("2026-03-01T08:00", 5, 60)
    rows = [f"{t:%FT%T},{120 + n % 7},1,{'abc' * (n == 3)}," for n, t in enumerate(times)]
    (file := tmp_path / "me.csv").write_text(tidy(*rows))
    main(command.format(file=file, folder=tmp_path).split())
    said = " ".join("".join(capsys.readouterr()).split())
    assert "left out 1 ×" in said and "line 5" in said
