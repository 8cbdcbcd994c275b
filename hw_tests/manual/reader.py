"""Follows a page of the manual as its reader would, in a scratch folder."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from hw_tests.manual.blocks import ROOT

PATIENCE_S = 240
ELSEWHERE = re.compile(r"\w+://(?!127\.0\.0\.1\b|localhost\b|/)\S+")


class Reader(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.replacements = {}

    def follow(self, block):
        text, marks = block.text, block.marks
        for old, new in self.replacements.items():
            text = text.replace(old, new)
        if "file" in marks:
            (self.folder / marks["file"]).write_text(text)
            (self.folder / marks["file"]).chmod(0o755)
        elif block.language in ("sh", "python") and "needs" not in marks:
            assert not ELSEWHERE.search(text), f"{block.place} needs a stand-in for its address"
            made = [self.folder / name for name in marks.get("makes", "").split(",") if name]
            for path in made:
                path.unlink(missing_ok=True)
            self._run(block, text)
            assert all(path.exists() for path in made), f"{block.place} did not make {made}"

    def _run(self, block, text):
        marks = block.marks
        log, typed = self.folder / f".{block.place}.log", self.folder / ".typed"
        typed.write_text(marks.get("input", "").replace("\\n", "\n"))
        program = ["bash", "-eo", "pipefail"] if block.language == "sh" else [sys.executable]
        script = self.folder / f".block-{block.place.partition(':')[2]}"
        script.write_text(text)
        with log.open("w") as output, typed.open() as keys:
            process = subprocess.Popen(
                [*program, script],
                cwd=self.folder,
                env=self._environment(),
                stdin=keys,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        running = self.enter_context(ExitStack())
        running.callback(_stop, process)
        awaited = marks.get("serves") or marks.get("starts")
        deadline = time.monotonic() + PATIENCE_S
        while process.poll() is None and time.monotonic() < deadline:
            if awaited and awaited in log.read_text():
                break
            time.sleep(0.02)
        said = log.read_text()
        story = f"{block.place}, status {process.returncode}:\n{text}\n{said[-3000:]}"
        assert "Traceback" not in said, story
        if awaited:
            assert awaited in said and not process.returncode, story
        else:
            assert process.returncode == int(marks.get("status", 0)), story
        if "starts" in marks:
            running.close()

    def _environment(self):
        own = ("XDG_", "DOSEGUARD_", "NIGHTSCOUT_", "DBUS_")  # never the developer's guard or site
        kept = {name: value for name, value in os.environ.items() if not name.startswith(own)}
        tools = (Path(sys.executable).parent, ROOT / ".tools" / "bin", os.environ["PATH"])
        return kept | {
            "HOME": str(self.folder),
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={self.folder}/no-bus",  # nor a real radio
            "PATH": os.pathsep.join(map(str, tools)),
            "PYTHONUNBUFFERED": "1",
        }


def _stop(process):
    """Ends the block's own process group: with Ctrl-C, and then by force."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
