"""Reading text as people really save it, and writing files that are never half there."""

import codecs
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from doseguard.errors import InputError, on_os_error

# It goes by the first bytes alone. Statistical detectors misread short formulas such as □(x ≥ 70).
encoding_of = json.detect_encoding
# The `errors` of a decoder: what is not UTF-8 was saved by a Windows program.
WINDOWS_BYTES = "doseguard.cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    return error.object[error.start :].decode("cp1252"), len(error.object)


codecs.register_error(WINDOWS_BYTES, _as_windows)


def read_bytes(path: Path | str, max_bytes: int) -> bytes:
    with on_os_error("cannot be read", path), Path(path).open("rb") as file:
        # `read` sets aside all that it is asked for, so ask for the file's own size first.
        size = min(os.fstat(file.fileno()).st_size, max_bytes)
        data = file.read(size + 1)
        if len(data) > size:
            data += file.read(max_bytes - size)
    if len(data) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes:,} bytes", path)
    return data


def start_of(path: Path) -> bytes:
    """Enough to tell a file's kind. Nothing of an unreadable one, or of a pipe."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4096)
    return b""


def read_text(path: Path | str, max_bytes: int) -> str:
    """The file's text with "\\n" line ends, whatever its encoding."""
    return decode_text(read_bytes(path, max_bytes), str(path))


def read_json(path: Path | str, max_bytes: int, empty: Any = None) -> Any:
    text = read_text(path, max_bytes)
    try:
        return json.loads(text) if text.strip() else empty
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON: {error.msg}", path, error.lineno, error.colno) from None
    except (ValueError, RecursionError):
        raise InputError("is nested too deeply, or has a huge number", path) from None


def decode_text(data: bytes, source: str) -> str:
    try:
        text = data.decode(encoding_of(data), WINDOWS_BYTES)
    except UnicodeDecodeError:
        raise InputError(
            "is not readable text: it is damaged, or of another kind", source
        ) from None
    return plain_text(text, source)


def plain_text(text: str, source: str, first_line: int = 1) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + first_line
        raise InputError("holds a NUL byte, so it is not text or is damaged", source, line)
    return text


def write_atomic(path: Path | str, data: bytes, mode: int | None = 0o644) -> None:
    """Replace the file in one step, so that a power cut leaves the old one or the new one.

    A `mode` of None is for a file system that has none, such as a stick's.
    """
    target = Path(os.path.realpath(path))
    with on_os_error("cannot be written", path):
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # a pipe or a device must not be replaced
        else:
            _replace(target, data, mode)


def _replace(target: Path, data: bytes, mode: int | None) -> None:
    descriptor, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            draft.chmod(mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    sync_to_disk(target.parent)


def sync_to_disk(path: Path) -> None:
    """A file's bytes, or a folder's names."""
    if os.name == "posix" or path.is_file():
        descriptor = os.open(path, os.O_RDWR if path.is_file() else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
