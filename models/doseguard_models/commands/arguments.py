"""What the model commands share. Options are checked before any long work."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from doseguard.errors import InputError
from doseguard.forecast import Bundle, ModelUnusable, check_known_answers, load_bundle

FILES: dict[str, Any] = {"nargs": "+", "type": Path, "metavar": "FILE"}


def check_distinct(paths: Iterable[Path]) -> None:
    """A recording on both sides of a split would make every held-out figure false."""
    seen: set[Path] = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError("is named twice", path)
        seen.add(path.resolve())


def usable_bundle(path: Path | None) -> Bundle:
    bundle = load_bundle(path)
    if not bundle.certified:
        raise InputError("is not certified; see `doseguard model verify --certify`", path)
    try:
        check_known_answers(bundle)
    except ModelUnusable as error:
        raise InputError(error.detail, path) from None
    return bundle
