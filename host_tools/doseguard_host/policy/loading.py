"""What the two policy commands share: finding a pack, and setting its parameters."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from doseguard.basics.textfile import start_of
from doseguard.errors import InputError, shown
from doseguard.monitors import Pack, load_pack
from doseguard.profile import load_profile
from doseguard_host.policy.compiler import compile_files
from doseguard_host.policy.linker import Compilation
from doseguard_host.policy.lint import newly_impossible

_SOURCE_SUFFIXES = (".stl", ".vsmon", ".xml")


def compile_or_load(paths: Sequence[str], for_guard: bool = False) -> Compilation:
    """Sources are compiled. One file that is already a pack is opened."""
    packs = [path for path in paths if _is_pack(Path(path))]
    if packs and len(paths) > 1:
        raise InputError("is a compiled pack, which cannot be joined with others", packs[0])
    if not packs:
        return compile_files(paths, for_guard=for_guard)
    return Compilation(load_pack(packs[0]), ())


def _is_pack(path: Path) -> bool:
    if path.suffix.lower() in _SOURCE_SUFFIXES or not path.is_file():
        return False
    start = start_of(path).translate(None, b"\xef\xbb\xbf\xff\xfe\0").lstrip()
    return path.suffix.lower() in (".json", ".pack") or start.startswith(b"{")


def add_parameter_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="NAME=NUMBER",
        help="give a parameter another value; may be repeated",
    )
    parser.add_argument(
        "--profile", type=Path, metavar="FILE", help="take a person's [policy.parameters]"
    )


def with_settings(pack: Pack, args: argparse.Namespace) -> Pack:
    values = dict(load_profile(args.profile).policy.parameters) if args.profile else {}
    for setting in args.settings:
        name, _, number = setting.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"--set looks like beta21=75, not {shown(setting)}") from None
    if not values:
        return pack
    changed = pack.with_parameters(values)
    for message in newly_impossible(pack, changed):
        print(f"doseguard: warning: {message}", file=sys.stderr)
    return changed
