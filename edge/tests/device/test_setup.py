"""From `doseguard card` on a user's computer to the files that the services read."""

import argparse
import io
import json
import shlex
import shutil
import tarfile
from pathlib import Path

import pytest

from doseguard.cli import run
from doseguard.cli.main import main
from doseguard.device import setup
from doseguard.device.setup_file import load_setup
from doseguard.device.system import System
from doseguard.errors import InputError
from doseguard.forecast.bundle import shipped_path
from doseguard.links.base import LinkError
from doseguard.profile import load_profile
from doseguard.wearer.page.phones import Phones

SAMPLE = Path(__file__).with_name("version-1.toml")
CGM, PUMP = "C0:11:22:33:44:55", "C0:11:22:33:44:66"
KERNEL = "console=tty1 root=PARTUUID=1234-02 rootwait"


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr("os.sync", lambda: None)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("etc", "var", "boot"):
        Path(name).mkdir()
    return System(settings=tmp_path / "etc", state=tmp_path / "var", account=None)


def card(*flags):
    shutil.copy(shipped_path("adults"), "mine.bundle")
    Path("me.toml").write_text(load_setup(SAMPLE).profile + '[model]\nbundle = "mine.bundle"\n')
    with tarfile.open("in.tar", "w") as archive:
        for name in ("in", "in/first_boot.sh"):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    links = f"--cgm ble:{CGM} --pump ble:{PUMP} --passkey {PUMP.lower()}=012345"
    return main(["card", "boot", "--profile", "me.toml", "--json", *links.split(), *flags])


def test_a_card_sets_the_device_up_and_keeps_no_secret(system, capsys):
    Path("boot/cmdline.txt").write_text(KERNEL + "\n")
    alert = """say "it's low" \\ $HOME"""
    for _ in range(2):
        capsys.readouterr()
        assert card("--installer", "in.tar", "--country", "de", "--alert-command", alert) == 0
    told = json.loads(capsys.readouterr().out)
    line = Path("boot/cmdline.txt").read_text()
    assert line.startswith(KERNEL) and (line.count("\n"), line.count("systemd.run=")) == (1, 1)
    Path("etc/host.json").write_text("of an earlier study")
    setup.take_setup(Path("boot/doseguard.toml"), system)
    (variable,) = shlex.split(Path("etc/run.conf").read_text())
    run.add_arguments(parser := argparse.ArgumentParser())
    args = parser.parse_args(["--profile=x", *shlex.split(variable.partition("=")[2])])
    assert (args.cgm, args.pump, args.alert_command) == (f"ble:{CGM}", f"ble:{PUMP}", alert)
    assert (
        load_profile(system.profile).model.bundle.read_bytes() == Path("mine.bundle").read_bytes()
    )
    assert not Path("etc/host.json").exists()
    password = told["hotspot"]["password"]
    assert password in Path("etc/hotspot.conf").read_text()
    assert not any(password.encode() in path.read_bytes() for path in Path("boot").rglob("*.*"))


@pytest.mark.parametrize(
    ("line", "flags", "cause"),
    [
        (KERNEL, [], "give --installer"),
        (KERNEL, ["--installer", "me.toml"], "not a whole installer"),
        (KERNEL + " systemd.run=/boot/firstrun.sh", ["--installer", "in.tar"], "boot the card"),
    ],
)
def test_a_card_that_would_not_start_is_left_alone(system, capsys, line, flags, cause):
    Path("boot/cmdline.txt").write_text(line)
    assert card(*flags) == 2 and cause in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path("boot").iterdir()} == {"cmdline.txt": line}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "line 1: version is 2, but"),
        ("country =", "contry =", "line 5: contry is not a setting; did you mean country"),
        ('"012345"', "12345", "line 4: passkeys must be six digits"),
        (f'"{PUMP}" =', f'"{CGM}" =', "line 3: pump is on Bluetooth, and needs its passkey"),
        (f"ble:{PUMP}", "serial:/dev/ttyACM0", "needs a gate key"),
        (f"ble:{CGM}", "ble:C0:11", "line 2: cgm must be a URL"),
        (
            "max_iob_u = 8",
            "max_iob_u = 800",
            "line 8: profile has a mistake in its own line 8: limits.max_iob",
        ),
        ("cgm =", "cgm", "is not TOML"),
    ],
)
def test_a_bad_file_changes_nothing_and_says_why_on_the_card(system, old, new, cause):
    (path := Path("boot/doseguard.toml")).write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError):
        setup.take_setup(path, system)
    assert cause in Path("boot/doseguard-result.txt").read_text()
    assert path.exists() and not any(Path("etc").iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_is_the_same(tmp_path, encoding):
    (tmp_path / "saved").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert load_setup(tmp_path / "saved") == load_setup(SAMPLE)


def test_a_device_that_is_away_is_paired_later_and_the_phones_code_waits(system, monkeypatch):
    paired, away = [], {PUMP}

    async def pair(address, passkey):
        if address in away:
            raise LinkError("away")
        paired.append((address, await passkey()))

    monkeypatch.setattr("doseguard.links.ble.pairing.pair", pair)
    setup.take_setup(Path(shutil.copy(SAMPLE, "boot")), system)
    assert setup.pair_pending(system) == [f"{PUMP}: away"]
    away.clear()
    assert setup.pair_pending(system) == [] and paired == [(CGM, None), (PUMP, 12345)]
    assert not any(system.state.iterdir())
    monkeypatch.setattr("time.time", lambda: 4e9)
    phones = Phones(Path("doseguard/page"))
    assert phones.redeem("abcd 1234 efgh", "https") and not phones.redeem("ABCD1234EFGH", "https")
