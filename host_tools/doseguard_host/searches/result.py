"""What a search found."""

import shlex
from collections import Counter
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import zip_longest
from pathlib import Path
from typing import Any

from doseguard.basics.folders import make_folder
from doseguard.basics.textfile import write_atomic
from doseguard_host.cases.file import case_fields, case_toml
from doseguard_host.cases.report import outcome_blocks, outcome_json
from doseguard_host.searches.tried import Tried
from doseguard_models.document import Bullets, Code, Document, Location, Section, to_text

VERSION = 1


@dataclass
class SearchResult:
    """`tried` has every run, lowest robustness first, and `findings` the shrunk failures."""

    tried: list[Tried]
    findings: list[Tried]
    files: list[Path] = field(default_factory=list)

    @property
    def violations(self) -> list[Tried]:
        return [each for each in self.tried if each.judged.verdict == "fail"]

    @property
    def unchecked(self) -> list[Tried]:
        """The runs that could not be judged, as when the controller raised an error."""
        return [each for each in self.tried if each.judged.verdict == "not_checked"]

    def save(self, folder: Location) -> list[Path]:
        """Write the findings, and one run that could not be judged, as cases.

        A file's name comes from its content, so no earlier finding is overwritten.
        """
        self.files = []
        for case, _ in self._told:
            make_folder(Path(folder))
            text = case_toml(case).encode()
            name = f"{case.person.replace('#', '')}-{sha256(text).hexdigest()[:8]}.toml"
            self.files.append(Path(folder, name))
            write_atomic(self.files[-1], text)
        return self.files

    @property
    def _told(self) -> list[Tried]:
        return self.findings + self.unchecked[:1]

    def to_json(self) -> dict[str, Any]:
        def entry(tried: Tried) -> dict[str, Any]:
            return outcome_json(*tried) | {"case": case_fields(tried.case)}

        return {
            "version": VERSION,
            "runs": len(self.tried),
            "not_checked": len(self.unchecked),
            "lowest_robustness": self.tried[0].judged.robustness,
            "findings": list(map(entry, self.findings)),
            "violations": list(map(entry, self.violations)),
            "files": list(map(str, self.files)),
        }

    def __repr__(self) -> str:
        violations, runs = self.violations, len(self.tried)
        headline = f"{len(violations):,} of {runs:,} runs broke the requirement."
        if len(self.unchecked) < runs:
            headline += f" The lowest robustness was {self.tried[0].robustness:.4g}."
        counts = {
            "controllers": Counter(each.case.controller.name for each in violations),
            "people": Counter(each.case.person for each in violations),
            "faults": Counter(
                k for v in violations for k in sorted({f.kind for f in v.case.faults})
            ),
        }
        report = Document(
            "",
            headline,
            Bullets(f"{name}: {_commonest(each)}" for name, each in counts.items() if each),
            self.unchecked and f"{len(self.unchecked):,} runs could not be checked.",
            (
                Section(
                    tried.case.title,
                    outcome_blocks(*tried),
                    file and Code(f"again: doseguard qualify {shlex.quote(str(file))}"),
                )
                for tried, file in zip_longest(self._told, self.files)
            ),
        )
        return to_text(report)


def _commonest(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({count})" for name, count in counts.most_common(6))
