"""Checks of options that the training commands share. They run before any long work."""

import argparse
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from doseguard.errors import InputError, shown
from doseguard.forecast import Bundle, ModelUnusable, check_known_answers, load_bundle


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{shown(text)} is not from {least} to {most}")
        return int(text)

    return parse


def check_target(path: Path | None, inputs: Iterable[Path], *suffixes: str) -> None:
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"must end in {' or '.join(suffixes)}", path)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError("cannot be written: it must be a file in a writable folder", path)
    if path.resolve() in {each.resolve() for each in inputs}:
        raise InputError("is also an input, and would be overwritten", path)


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
