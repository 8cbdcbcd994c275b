"""The journal's records, and how a guard is made from them or driven by them."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from doseguard import __version__
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.event_json import event_to_json, parse_event
from doseguard.forecast import Bundle, bundle_from_bytes
from doseguard.guard import Guard
from doseguard.guard.guard import STATE_VERSION, Draft, Facts
from doseguard.journal import JournalReader
from doseguard.monitors import Pack, pack_from_json
from doseguard.profile import Profile, profile_from_dict


@dataclass(frozen=True, slots=True)
class Setup:
    """All that decisions depend on, apart from the events."""

    profile: Profile
    bundle: Bundle | None
    pack: Pack
    seed: int = 0

    def guard(self, state: dict[str, Any] | None = None) -> Guard:
        guard = Guard(self.profile, self.bundle, self.pack, self.seed)
        if state is not None:
            if state["version"] > STATE_VERSION:
                raise InputError("the journal was written by a newer doseguard; upgrade this one")
            guard.restore(state)
        return guard

    def to_json(self) -> dict[str, Any]:
        return {
            "software": __version__,
            "profile": self.profile.to_dict(),
            "pack": self.pack.to_json(),
            "model": self.bundle and self.bundle.sha256,
            "seed": self.seed,
        }

    @staticmethod
    def from_json(record: dict[str, Any], journal: JournalReader) -> "Setup":
        data = journal.blob(record["model"]) if record["model"] else None
        return Setup(
            profile_from_dict(record["profile"]),
            bundle_from_bytes(data) if data else None,
            pack_from_json(record["pack"]),
            record["seed"],
        )


def step_record(draft: Draft, facts: Facts) -> dict[str, Any]:
    record = {
        "kind": "step",
        "event": event_to_json(draft.event),
        "decision": draft.decision.to_json(),
    }
    return record if facts == Facts() else record | {"facts": asdict(facts)}


def follow(guard: Guard, record: dict[str, Any]) -> Decision:
    """Return what this guard makes of a recorded step, but go on from what was really sent.

    Other software or settings may decide otherwise, and the insulin that went in has not changed.
    """
    event = parse_event(record["event"], wearer=True)
    guard.observe(event)
    draft = guard.draft(event, Facts(**record.get("facts", {})))
    sent = replace(Decision.from_json(record["decision"]), forecast=draft.decision.forecast)
    guard.commit(replace(draft, decision=sent))
    return draft.decision
