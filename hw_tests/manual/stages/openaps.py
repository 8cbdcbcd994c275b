"""A rig's folder, and a copy of the one line of its loop that the page changes."""

from contextlib import contextmanager

from hw_tests.openaps.rig import Rig


@contextmanager
def stage(folder):
    (Rig(folder / "myopenaps").folder / "doseguard.toml").unlink()
    (folder / "pump-loop").write_text("    try_fail smb_verify_suggested\n")
    yield {"$(command -v oref0-pump-loop)": "pump-loop"}
    assert "doseguard-step.sh" in (folder / "pump-loop").read_text()
