"""From the downloads, as zips or folders, to each person's recording."""

import json
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath

import numpy as np

from doseguard.basics.folders import make_folder
from doseguard.basics.progress import progress
from doseguard.basics.textfile import decode_text, read_bytes, write_atomic
from doseguard.basics.units import MINUTE_S
from doseguard.errors import InputError
from doseguard.recording import Recording
from doseguard_host.datasets import azt1d, hupa, uom
from doseguard_host.datasets.catalogue import DATASETS, TRAINING_PEOPLE, Stretch
from doseguard_host.datasets.source import SourceFile
from doseguard_host.importers.assemble import RATE_PAST_DATA_S, basal_steps
from doseguard_host.importers.confined import confined
from doseguard_host.importers.containers import (
    MAX_FILE_BYTES,
    damage_refused,
    members_of,
    open_member,
)
from doseguard_host.importers.draft import MMOL_CEILING
from doseguard_host.importers.tidy import GAP_S
from doseguard_host.importers.writer import tidy_csv

_READERS = {"azt1d": azt1d, "hupa": hupa, "uom": uom}
_SOURCES_VERSION = 1
_MAX_WRAPPED, _MAX_WRAPPED_BYTES = 10, 2 * 2**30


@dataclass(frozen=True)
class Person:
    name: str
    dataset: str
    source_id: str
    recording: Recording


def read_datasets(
    paths: Iterable[Path | str] | Path | str,
    *,
    held_out: bool = False,
    date_order: str | None = None,
) -> list[Person]:
    """The training people that these downloads hold or, with `held_out`, all the others."""
    given = list(map(Path, [paths] if isinstance(paths, Path | str) else paths))
    return confined(lambda: _read_people(given, held_out, date_order), given)


def _read_people(paths: Iterable[Path], held_out: bool, date_order: str | None) -> list[Person]:
    names = {(s.dataset, s.source_id): name for name, s in TRAINING_PEOPLE.items()}
    files: dict[tuple[str, str], dict[str, SourceFile]] = defaultdict(dict)
    for path in paths:
        known = [(name, content, role) for name, content in _files(path) if (role := _role(name))]
        if not known:
            expected = "Subject 1.csv (AZT1D), HUPA0002P.csv or UoMGlucose2301.csv"
            raise InputError(f"holds no file of a known data set, such as {expected}", path)
        for name, content, (dataset, source_id, kind) in known:
            if ((dataset, source_id) in names) != held_out:
                own = files[dataset, source_id]
                if (first := own.get(kind)) is None:
                    own[kind] = SourceFile(name, content, date_order)
                elif decode_text(first.data, first.name) != decode_text(content, name):
                    raise InputError(f"differs from its copy {first.name}: keep one of them", name)
    people = []
    for (dataset, source_id), own in progress(files.items(), "reading people"):
        name = names.get((dataset, source_id), f"{dataset}-held-out-{source_id}")
        recording = _cut(_READERS[dataset].read(own, source_id), TRAINING_PEOPLE.get(name))
        checked = _checked(recording, name, (own.get("glucose") or own[""]).name)
        named = replace(checked, name=name, formats=(dataset,), units="mg/dL")
        people.append(Person(name, dataset, source_id, named))
    return sorted(people, key=lambda person: person.name)


def write_datasets(people: Iterable[Person], folder: Path | str) -> dict[str, object]:
    """Write a tidy CSV for each person, and `sources.json`, whose content is returned."""
    make_folder(Path(folder))
    listed = {}
    for person in people:
        write_atomic(Path(folder, f"{person.name}.csv"), tidy_csv(person.recording).encode())
        dataset = DATASETS[person.dataset]
        listed[person.name] = {
            "dataset": dataset.title,
            "source_id": person.source_id,
            "credit": dataset.credit,
            "readings": len(person.recording.readings),
        }
    sources: dict[str, object] = {"version": _SOURCES_VERSION, "people": listed}
    write_atomic(Path(folder, "sources.json"), json.dumps(sources, indent=1).encode())
    return sources


def _checked(recording: Recording, name: str, source: str) -> Recording:
    stretch = TRAINING_PEOPLE.get(name)
    days = f" from {stretch.first} to {stretch.last}" if stretch else ""
    if not recording.readings:
        raise InputError(f"has no readings for {name}{days}", source)
    if (typical := np.median(recording.readings.values)) <= MMOL_CEILING:
        cause = f"its typical glucose is {typical:g} mg/dL: use the file in its published unit"
        raise InputError(cause, source)
    # As published, every training person has all three.
    logs = {"basal": recording.basal, "boluses": recording.boluses, "carbs": recording.carbs}
    lacking = [kind for kind, series in logs.items() if stretch and not series]
    notes = (f"{name} has no {kind}{days}, unlike the published files" for kind in lacking)
    return replace(recording, notes=tuple(notes))


def _role(name: str) -> tuple[str, str, str] | None:
    """A file's data set, person and kind."""
    for dataset, reader in _READERS.items():
        if match := re.fullmatch(reader.FILE_NAME, PurePosixPath(name).name, re.IGNORECASE):
            return dataset, str(int(match["id"])), match["kind"].lower()
    return None


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    """Only the data sets' own files are read: the downloads also hold far larger ones."""
    # `rglob` alone would pass over a download that is linked into the folder.
    tops = sorted(path.glob("*")) if path.is_dir() else [path]
    for file in (each for top in tops for each in [top, *sorted(top.rglob("*"))]):
        if file.suffix.lower() == ".zip" and file.is_file():
            with damage_refused(str(file)), zipfile.ZipFile(file) as archive:
                yield from _members(archive, str(file), nested=False)
        elif _role(file.name) or not path.exists():
            yield file.as_posix(), read_bytes(file, MAX_FILE_BYTES)


def _members(archive: zipfile.ZipFile, source: str, nested: bool) -> Iterator[tuple[str, bytes]]:
    wanted = [member for member in archive.infolist() if _role(member.filename)]
    for name, content in members_of(archive, wanted, source).items():
        yield f"{source}/{name}", content
    # A repository's "download all" wraps the authors' own zip in another.
    for member in [] if wanted or nested else archive.infolist()[:_MAX_WRAPPED]:
        if member.filename.lower().endswith(".zip") and not member.filename.startswith("__MACOSX"):
            if member.file_size > _MAX_WRAPPED_BYTES:
                raise InputError("wraps a zip that is too large: unpack it", source)
            with open_member(archive, member, source) as file, zipfile.ZipFile(file) as inner:
                yield from _members(inner, f"{source}/{member.filename}", nested=True)


def _cut(recording: Recording, stretch: Stretch | None) -> Recording:
    """To the stretch, if there is one. As in a tidy CSV, no rate runs through a long gap."""
    if stretch is not None:
        first_s, last_s = (
            datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
            for text in (stretch.first, stretch.last)
        )
    elif recording.readings:
        first_s, last_s = recording.readings.time_s[[0, -1]]
    else:
        return recording
    part = recording.between(first_s, last_s + MINUTE_S)
    if not part.basal:
        return part
    changes = np.r_[True, np.diff(part.basal.values) != 0]
    part = replace(part, basal=part.basal.take(changes))
    rows_s = np.unique(np.concatenate([series.time_s for series in part.all_series()]))
    before_gap = np.diff(rows_s, append=np.inf) > GAP_S
    after_gap_s, ends_s = rows_s[1:][before_gap[:-1]], rows_s[before_gap] + RATE_PAST_DATA_S
    time_s = np.r_[part.basal.time_s, after_gap_s]
    rates = np.r_[part.basal.held_at(time_s), ends_s * np.nan]
    return replace(part, basal=basal_steps(np.r_[time_s, ends_s], rates))
