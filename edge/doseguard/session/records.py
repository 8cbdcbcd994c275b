"""The journal's records, and how a guard is made from them or driven by them."""

from dataclasses import dataclass, replace
from datetime import datetime
from platform import machine
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from doseguard import __version__
from doseguard.decision import Decision
from doseguard.event_json import event_to_json, parse_event
from doseguard.events import Event
from doseguard.forecast import Bundle, bundle_from_bytes
from doseguard.guard import Guard
from doseguard.guard.guard import Context
from doseguard.journal import JournalReader
from doseguard.monitors import Pack, pack_from_json
from doseguard.profile import Profile, profile_from_dict
from doseguard.profile.changes import Difference, differences


class Author(NamedTuple):
    """Who changed the settings, by which way, and why."""

    by: str
    via: str
    why: str = ""


@dataclass(frozen=True, slots=True)
class Setup:
    """All that decisions depend on, apart from the events."""

    profile: Profile
    bundle: Bundle | None
    pack: Pack
    seed: int = 0
    #: While the wearer is in another zone, `profile` has that one, and this is the file's own.
    home_zone: ZoneInfo | None = None

    @property
    def home_profile(self) -> Profile:
        return self.profile.in_zone(self.home_zone) if self.home_zone else self.profile

    def in_zone(self, zone: ZoneInfo) -> "Setup":
        home = self.home_profile
        if zone.key == home.timezone.key:
            return replace(self, profile=home, home_zone=None)
        return replace(self, profile=home.in_zone(zone), home_zone=home.timezone)

    def following(self, last: dict[str, Any] | None) -> "Setup":
        """In the zone that the wearer last chose, unless the profile has named another since."""
        if last and last.get("home_timezone") == self.profile.timezone.key:
            return self.in_zone(ZoneInfo(last["profile"]["timezone"]))
        return self

    def guard(self, state: dict[str, Any] | None = None) -> Guard:
        guard = Guard(self.profile, self.bundle, self.pack, self.seed)
        if state is not None:
            guard.restore(state)
        return guard

    def to_json(self) -> dict[str, Any]:
        return {
            "software": __version__,
            "processor": machine(),
            "profile": self.profile.to_dict(),
            "pack": self.pack.to_json(),
            "model": self.bundle and self.bundle.sha256,
            "seed": self.seed,
        } | ({"home_timezone": self.home_zone.key} if self.home_zone else {})

    def changes_since(self, last: dict[str, Any]) -> list[Difference]:
        """From the setup of that record. A model or a pack may change under the same name."""
        hashes = (
            ("model", last["model"], self.bundle and self.bundle.sha256),
            ("policies", last["pack"].get("sha256"), self.pack.sha256),
        )
        return differences(profile_from_dict(last["profile"]), self.profile) + [
            Difference(key, (old or "none")[:12], (new or "none")[:12])
            for key, old, new in hashes
            if old != new
        ]

    @staticmethod
    def from_json(record: dict[str, Any], journal: JournalReader) -> "Setup":
        data = journal.blob(record["model"]) if record["model"] else None
        return Setup(
            profile_from_dict(record["profile"]),
            bundle_from_bytes(data) if data else None,
            pack_from_json(record["pack"]),
            record["seed"],
        )


def step_record(event: Event, decision: Decision, context: Context, own: bool) -> dict[str, Any]:
    record = {"kind": "step", "event": event_to_json(event), "decision": decision.to_json()}
    record |= {"received": decision.time.isoformat(), "clock": "own" if own else "sender"}
    known = {name: value for name, value in context._asdict().items() if value}
    return record | {"facts": known} if known else record


def follow(guard: Guard, record: dict[str, Any]) -> Decision:
    event, sent = parse_event(record["event"], wearer=True), Decision.from_json(record["decision"])
    return follow_parsed(guard, record, event, sent)


def follow_parsed(guard: Guard, record: dict[str, Any], event: Event, sent: Decision) -> Decision:
    received = datetime.fromisoformat(record["received"]) if record.get("clock") == "own" else None
    return guard.follow(event, sent, Context(**record.get("facts", {})), received=received)
