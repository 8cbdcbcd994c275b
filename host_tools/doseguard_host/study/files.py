"""A study's people from files: one person to a file, or to a folder inside the given one."""

import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from os.path import commonpath
from pathlib import Path
from typing import NamedTuple

from doseguard.errors import InputError
from doseguard.recording import ImportOptions
from doseguard_host.importers.confined import confined
from doseguard_host.importers.detect import UnknownFormat, read_account
from doseguard_host.study.person import Person, person_of
from doseguard_host.study.plan import Plan
from doseguard_host.trials.workers import Workers

_BESIDE_A_JOURNAL = ("-wal", "-shm", "-journal", ".lock")


class Holder(NamedTuple):
    """The file or folder that holds one person."""

    path: Path
    name: str
    #: It was found in a folder, which may hold other things too.
    is_found: bool

    def files(self) -> list[Path]:
        return _inside(self.path) if self.path.is_dir() else [self.path]


def holders(paths: Sequence[Path]) -> list[Holder]:
    found: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        for each in _inside(path) if path.is_dir() else [path]:
            found.setdefault(each.resolve(), (each, each != path))
    stems = Counter(path.stem for path, _ in found.values())
    # Files of one name, as journals are, go by as much of their paths as tells them apart.
    root = commonpath([path.absolute().parent for path, _ in found.values()] or [Path()])

    def name(path: Path) -> str:
        if stems[path.stem] > 1:
            return str(path.absolute().relative_to(root))
        return path.name if path.is_dir() else path.stem

    return [Holder(path, name(path), is_found) for path, is_found in found.values()]


def people_in(
    everyone: Sequence[Holder], options: ImportOptions, plan: Plan, workers: Workers
) -> list[Person]:
    """Whoever cannot be read is named at the end, and nobody goes missing."""
    read = workers.map(partial(_read, options, plan), everyone, "reading people")
    if refusals := sorted(str(each) for each in read if isinstance(each, InputError)):
        raise InputError("\ndoseguard: ".join(refusals))
    return [each for each in read if isinstance(each, Person)]


def _inside(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.iterdir()
        if not (path.name.startswith((".", "~$")) or path.name.endswith(_BESIDE_A_JOURNAL))
    )


def _read(options: ImportOptions, plan: Plan, holder: Holder) -> Person | InputError:
    try:
        return confined(lambda: _person(holder, options, plan), [holder.path])
    except InputError as error:
        return error if error.source else InputError(error.cause, holder.path)


def _person(holder: Holder, options: ImportOptions, plan: Plan) -> Person:
    """One with no rows, if there is no recording here."""
    unknown: list[UnknownFormat] = []
    read = read_account(holder.files(), options, unknown if holder.is_found else None)
    remarks = [f"left out {error}" for error in unknown]
    if read is None:
        return Person(holder.name, [], remarks=remarks or [f"left out {holder.path}: is empty"])
    recording, account = read
    remarks += map(str, (*recording.skipped, *recording.notes))
    clock = recording.clock
    if clock.zoned and not (recording.timezone or clock.offset_s.any()):
        remarks.append(f"{holder.path}: its days and nights are in UTC, unless you pass --timezone")
    person = person_of(holder.name, account, recording.timezone or clock, plan, time.time())
    person.remarks = remarks
    return person
