"""The guard's interventions as notes on a site.

A note never has an amount of insulin or carbs, so no loop that reads the site can act on it.
"""

import hashlib
import json
from typing import Any

from doseguard.event_json import event_to_json
from doseguard.events import Event
from doseguard.journal import JournalReader
from doseguard.links.nightscout.fields import iso
from doseguard.links.nightscout.site import Site
from doseguard.session.rederive import Step, script_of
from doseguard_host.account.interventions import Intervention, Runs, rulings
from doseguard_host.report.wording import action_name, headline

BATCH_SIZE = 100


class Poster:
    """Posting again, from this process or another, replaces each note and adds none."""

    def __init__(self, site: Site, journal: JournalReader) -> None:
        self._site, self._journal = site, journal
        self._runs = Runs()
        self._read_seq = 0
        self._waiting: list[dict[str, Any]] = []

    def post_new(self) -> int:
        """Post what is new: a note for each decision with which an intervention begins."""
        for step in script_of(self._journal, self._read_seq):
            if isinstance(step, Step):
                if begun := list(filter(None, map(self._runs.add, rulings(*step[:2])))):
                    self._waiting.append(_note(begun, step.event, step.seq))
                self._read_seq = step.seq
        posted = len(self._waiting)
        while self._waiting:
            self._site.post("/api/v1/treatments", self._waiting[:BATCH_SIZE])
            del self._waiting[:BATCH_SIZE]
        return posted


def _note(begun: list[Intervention], event: Event, seq: int) -> dict[str, Any]:
    verdict = begun[-1].changes[0]
    cause = json.dumps([event_to_json(event), verdict.action], sort_keys=True)
    # Old servers match on time and type alone. The milliseconds keep the notes of one second
    # apart from each other, and from the notes that people type, which fall on whole seconds.
    created = event.t.replace(microsecond=1000 * (1 + seq % 999))
    reasons = " ".join(reason.text for reason in verdict.reasons)
    acts = " ".join(f"{action_name(i.action, i.acted)}: {headline(i)}" for i in begun)
    return {
        "identifier": f"doseguard-{hashlib.sha256(cause.encode()).hexdigest()[:32]}",
        "eventType": "Note",
        "created_at": iso(created),
        "enteredBy": "doseguard",
        "notes": f"{acts} {reasons}".strip(),
    }
