"""A command's arguments. They are checked before long work, so that a slip does not waste it."""

import os
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from doseguard.errors import InputError


def add_task(tasks: Any, name: str, summary: str, examples: str) -> ArgumentParser:
    """One of a command's subparsers. Its help quotes the first of the examples that runs it."""
    example = next((line for line in examples.splitlines() if name in line.split()), examples)
    added: ArgumentParser = tasks.add_parser(
        name, help=summary, description=summary, epilog=f"example: {example}", allow_abbrev=False
    )
    return added


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
            raise ArgumentTypeError(f"must be a whole number from {least} to {most}")
        return int(text)

    return parse


def check_output(path: Path | None, inputs: Iterable[Path], *suffixes: str) -> None:
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"must end in {' or '.join(suffixes)}", path)
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError("is one of the files being read: choose another name", path)
    if path.is_dir() or not (path.exists() or os.access(f"{path.parent}/", os.W_OK)):
        raise InputError("cannot be written: name a file in a folder that exists", path)
