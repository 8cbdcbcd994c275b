import io
import sys
from unittest.mock import patch

import pytest

from doseguard.cli import main as cli
from doseguard.profile import load_profile


@pytest.mark.parametrize("name", cli.all_commands())
def test_every_command_has_help_with_an_example(name, capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main([*name.split(), "--help"])
    assert stop.value.code == 0
    assert f"doseguard {name}" in capsys.readouterr().out.partition("example:")[2]


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (["--help"], 0, "not a medical device"),
        (["policy", "--help"], 0, "policy check"),
        (["model"], 2, "model verify"),
        (["replya"], 2, "did you mean replay?"),
        (["policy", "chek"], 2, "did you mean policy check?"),
    ],
)
def test_finding_a_command(words, status, said, capsys):
    assert cli.main(words) == status
    assert said in capsys.readouterr()[bool(status)]


def test_a_missing_extra_is_named(capsys):
    with patch.object(cli, "import_module", side_effect=ModuleNotFoundError(name="torch")):
        assert cli.main(["model", "train"]) == 2
    assert "doseguard[train]" in capsys.readouterr().err


def test_init_writes_an_example_and_never_overwrites(tmp_path, capsys):
    path = tmp_path / "profile.toml"
    assert cli.main(["init", str(path), "--units", "mmol/L"]) == 0
    assert load_profile(path).therapy.isf_mgdl_per_u.at(0) == pytest.approx(45, abs=0.1)
    assert "EXAMPLE" in path.read_text()
    assert cli.main(["init", str(path)]) == 2
    assert "--force" in capsys.readouterr().err


def test_init_makes_up_no_limit_for_a_real_person(tmp_path, capsys):
    assert cli.main(["init", str(tmp_path / "profile.toml"), "--basal", "0.5"]) == 2
    assert "--max-bolus" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_init_asks_at_a_terminal_until_it_gets_a_number(tmp_path, monkeypatch):
    typed = io.StringIO("0,7\n0.7\n50\n12\n2\n1_5\n6\n8\n")
    typed.isatty = lambda: True
    monkeypatch.setattr(sys, "stdin", typed)
    assert cli.main(["init", str(tmp_path / "profile.toml")]) == 0
    profile = load_profile(tmp_path / "profile.toml")
    assert (profile.therapy.basal_u_per_h.at(0), profile.limits.max_bolus_u) == (0.7, 6)
