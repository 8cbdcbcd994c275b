"""One record of a qualification, from which the text, the JSON, the page and JUnit are made."""

import platform
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from doseguard import __version__
from doseguard.basics.digest import sha256_of
from doseguard_host.cases.case import Case, Requirement, clock
from doseguard_host.cases.file import case_toml
from doseguard_host.cases.judging import Judged, Outcome, monitor_of
from doseguard_host.cases.playing import Played, profile_of
from doseguard_host.cases.signals import locate
from doseguard_host.cases.worst import Worst, worst_moment
from doseguard_host.decision_signals import is_truth
from doseguard_host.metrics import Floats
from doseguard_host.sim.controllers import reference_to
from doseguard_host.sim.guarded import bundle_and_pack
from doseguard_host.trials.source import source_sha256

PACKAGES = ("doseguard", "doseguard_models", "doseguard_host")
LIBRARIES = ("numpy", "ai-edge-litert", "tflite-runtime")


class Finding(NamedTuple):
    requirement: Requirement
    judged: Judged
    worst: Worst | None = None
    """None if it was not checked, or was not looked for."""

    def detail(self) -> str:
        if self.worst is None:
            return self.judged.detail()
        when, values = clock(self.worst.after_min), self.worst.values.items()
        told = ", ".join(f"{name} {_value_text(name, value)}" for name, value in values)
        return f"{self.judged.detail()} at {when}: {told}".removesuffix(": ")


@dataclass(frozen=True)
class Entry:
    """A case that has run."""

    name: str
    case: Case
    outcome: Outcome
    runs: dict[str, Played]
    """By arm."""

    @property
    def passed(self) -> bool:
        return all(each.verdict == "pass" for each in self.outcome.requirements)

    @property
    def notes(self) -> list[str]:
        return [note for run in self.runs.values() for note in run.notes]

    @cached_property
    def findings(self) -> list[Finding]:
        findings = []
        for each, judged in zip(self.case.requirements, self.outcome.requirements, strict=True):
            is_checked = judged.verdict != "not_checked"
            worst = worst_moment(each.require, self.signals(each)) if is_checked else None
            findings.append(Finding(each, judged, worst))
        return findings

    def signals(self, requirement: Requirement) -> dict[str, Floats]:
        """All that it reads, as far as the runs got. Sample `i` is of minute `5 * i`."""
        places = {name: locate(name, self.case) for name in monitor_of(requirement.require).signals}
        return {
            signal: self.runs[arm].signal(name)
            for signal, (arm, name) in places.items()
            if arm in self.runs
        }

    @property
    def sha256(self) -> str:
        """Of the case as it ran, with any flags worked in."""
        return sha256(case_toml(self.case).encode()).hexdigest()


@dataclass(frozen=True)
class Record:
    entries: list[Entry]
    command: str
    started: datetime
    seconds: float
    hashes: dict[str, str]
    """SHA-256, by what was hashed."""

    @property
    def verdicts(self) -> Counter[str]:
        return Counter(each.judged.verdict for entry in self.entries for each in entry.findings)

    @property
    def passed(self) -> bool:
        return all(entry.passed for entry in self.entries)

    def provenance(self) -> dict[str, Any]:
        started = self.started.astimezone(UTC).isoformat(timespec="seconds")
        return {
            "command": self.command,
            "started": started,
            "versions": versions(),
            "sha256": self.hashes,
        }


def versions() -> dict[str, str]:
    found = {"doseguard": __version__, "Python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found | {"system": f"{platform.system()} {platform.machine()}"}


def hashes_of(cases: Sequence[Case]) -> dict[str, str]:
    """Of all that decides a result, beside the cases. Take them before anything runs."""
    hashes = {"doseguard's code": source_sha256(*PACKAGES)}
    for case in cases:
        profile = profile_of(case, case.arm, case.course())
        bundle, pack = bundle_and_pack(profile.model.bundle, profile.policy.pack)
        hashes[f"model {profile.model.bundle or 'default'}"] = bundle.sha256
        hashes[f"policy pack {profile.policy.pack or 'default'}"] = pack.sha256
        for name in files_named(case):
            with suppress(OSError):
                hashes[name] = hashes.get(name) or sha256_of(Path(name))
    return hashes


def files_named(case: Case) -> Iterator[str]:
    """The user's own programs, modules and recording. A key is no part of a report."""
    equipment = case.equipment
    urls = [equipment.pump, equipment.cgm, equipment.meter, equipment.guard]
    urls += [reference_to(case.controller), *(fault.kind for fault in case.faults)]
    names = [case.recording or ""]
    for url in (each for each in urls if isinstance(each, str)):
        is_program = url.startswith("exec:")
        names += shlex.split(url.removeprefix("exec:")) if is_program else url.split(":")
    for name in names:
        with suppress(OSError):
            if Path(name).is_file():
                yield name


def _value_text(name: str, value: float) -> str:
    return ("on" if value > 0 else "off") if is_truth(name) else f"{round(value, 3) + 0:g}"
