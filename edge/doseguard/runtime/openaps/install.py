"""Putting the guard's step into oref0's loop, keeping it there, and taking it out again."""

import re
import shlex
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from doseguard.basics.textfile import read_bytes, write_atomic
from doseguard.errors import InputError, on_os_error
from doseguard.runtime.openaps.rig import MAX_BYTES, SUGGESTION

LOOP = "oref0-pump-loop"
SCRIPT = "doseguard-step.sh"
#: The loop runs whatever is in this folder after each turn, and an upgrade leaves it alone.
WATCH = "plugins/every/doseguard-watch.sh"
UPLOADED = "enact/suggested.json"
#: A line of a profile, for `grep -E` as well, as the mode must be known when nothing else works.
SHADOW = r"""^[^#]*mode["']?\s*=\s*["']+shadow"""

_VERIFY = "    try_fail smb_verify_suggested\n"
_HOOK = re.compile(rf"^.*bash {SCRIPT}.*\n", re.MULTILINE)
# The loop runs determine-basal again after a dose, only to upload the result. Ours is the only copy
# that may be uploaded, or Nightscout would show boluses that the guard has refused.
_UPLOAD = f"cp -up {SUGGESTION} {UPLOADED}"
_NO_UPLOAD = f": {SCRIPT} writes {UPLOADED}"


def says_shadow(profile_path: Path) -> bool:
    """Even if the rest of the profile is unusable."""
    with suppress(InputError):
        text = read_bytes(profile_path, MAX_BYTES).decode(errors="replace")
        return any(re.search(SHADOW, line, re.IGNORECASE) for line in text.splitlines())
    return False


def write_scripts(folder: Path, command: Sequence[str], profile_path: Path) -> None:
    """`command` runs the step from the rig's folder."""
    blanks = {"COMMAND": shlex.join(command), "IN_SHADOW": _in_shadow(profile_path)}
    with on_os_error("cannot be written", folder / WATCH):
        (folder / WATCH).parent.mkdir(parents=True, exist_ok=True)
    for template, name in (("step.sh", SCRIPT), ("watch.sh", WATCH)):
        text = files(__package__).joinpath(template).read_text()
        text = re.sub("@([A-Z_]+)@", lambda blank: blanks[blank[1]], text)
        write_atomic(folder / name, text.encode(errors="surrogateescape"), 0o755)


def hook_in(profile_path: Path) -> Path:
    """Returns the loop's file."""
    return _rewrite_loop(lambda text: _hooked(text, profile_path))


def take_out(folder: Path) -> None:
    """The watch goes first, as it puts the step back. A loop that misses the script is stuck."""
    with on_os_error("cannot be removed"):
        (folder / WATCH).unlink(missing_ok=True)
        _rewrite_loop(_unhooked)
        (folder / SCRIPT).unlink(missing_ok=True)


def faults(folder: Path, profile_path: Path) -> list[str]:
    """What is not as `--install` leaves it."""
    found = [
        f"{folder / name} is missing" for name in (SCRIPT, WATCH) if not (folder / name).exists()
    ]
    try:
        path, text = _loop()
        if text != _hooked(text, profile_path):
            found.append(f"{path} does not call the guard's step as --install has it")
    except InputError as error:
        found.append(str(error))
    return found


def _hooked(text: str, profile_path: Path) -> str:
    text = _unhooked(text)
    # Any other shape of loop might give a dose that has not come past the hook.
    suggest = re.search(r"^function smb_suggest \{$.*?^\}$", text, re.MULTILINE | re.DOTALL)
    if text.count(_VERIFY) != 1 or not suggest or _VERIFY not in suggest[0]:
        raise InputError("is not a version of oref0's loop that doseguard knows", LOOP)
    unjudged = f"if {_in_shadow(profile_path)}; then cp -p {SUGGESTION} {UPLOADED};"
    hook = f"    bash {SCRIPT} || {unjudged} else rm -f {SUGGESTION}; fi\n"
    return text.replace(_UPLOAD, _NO_UPLOAD).replace(_VERIFY, hook + _VERIFY)


def _unhooked(text: str) -> str:
    return _HOOK.sub("", text).replace(_NO_UPLOAD, _UPLOAD)


def _in_shadow(profile_path: Path) -> str:
    if not str(profile_path).isprintable():
        raise InputError("the profile's path must be one line of printable text")
    return shlex.join(["grep", "-Eiqs", SHADOW, str(profile_path.resolve())])


def _loop() -> tuple[Path, str]:
    command = shutil.which(LOOP)
    if command is None:
        raise InputError("is not on PATH", LOOP)
    path = Path(command).resolve()
    return path, read_bytes(path, MAX_BYTES).decode(errors="surrogateescape")


def _rewrite_loop(change: Callable[[str], str]) -> Path:
    """The file is replaced whole, so a turn that is under way goes on with the old one."""
    path, text = _loop()
    if (changed := change(text)) != text:
        write_atomic(path, changed.encode(errors="surrogateescape"), path.stat().st_mode & 0o777)
    return path
