"""Interventions, gathered into runs and named in a few words."""

from dataclasses import dataclass, field

from doseguard.decision import Decision, Verdict
from doseguard.events import Command, Event
from doseguard.flowpipe import Flowpipe
from doseguard.units import MINUTE_S
from doseguard_host.report.charts import Tone

_EPISODE_GAP_S = 35 * MINUTE_S
_ACTIONS: dict[str, tuple[str, Tone]] = {
    "reduce": ("Reduced", "amber"),
    "suspend": ("Suspended", "red"),
    "refuse": ("Refused", "pink"),
    "raise": ("Raised", "teal"),
}


@dataclass(frozen=True, slots=True)
class Change:
    """One verdict that differs from what was proposed or running."""

    time_s: float
    proposal: Command | None
    verdict: Verdict
    glucose_mgdl: float | None
    iob_u: float


@dataclass
class Episode:
    """A run of changes of one kind. In shadow they are only what the guard would have done."""

    shadow: bool
    #: The change that stands for the run: its first, or the first to stop insulin.
    key: Change
    forecast: Flowpipe | None
    changes: list[Change] = field(default_factory=list)

    @property
    def minor(self) -> bool:
        """A rate that nobody proposed, and that would only have been trimmed."""
        return self.shadow and self.key.proposal is None and self.key.verdict.action == "reduce"


class Episodes:
    def __init__(self) -> None:
        self.all: list[Episode] = []
        self._running: dict[str, Episode] = {}

    def add(self, event: Event, decision: Decision) -> Episode | None:
        """The episode whose key change this decision is, if there is one."""
        verdict = decision.would or decision
        if verdict.action not in _ACTIONS:
            return None
        proposal = event if isinstance(event, Command) else None
        time_s = decision.t.timestamp()
        change = Change(time_s, proposal, verdict, decision.glucose_mgdl, decision.iob_u)
        kind = "more" if verdict.action == "raise" else "less basal"
        if proposal and (proposal.bolus_u or 0) > verdict.bolus_u:
            kind = "less bolus"
        episode = self._running.get(kind)
        if episode is None or not 0 <= time_s - episode.changes[-1].time_s <= _EPISODE_GAP_S:
            episode = Episode(decision.would is not None, change, decision.forecast)
            self._running[kind] = episode
            self.all.append(episode)
        elif episode.key.verdict.action == "reduce" != verdict.action:
            episode.key, episode.forecast = change, decision.forecast
        episode.changes.append(change)
        return episode if episode.key is change else None


def action_of(episode: Episode) -> tuple[str, Tone]:
    action = episode.key.verdict.action
    name, tone = _ACTIONS[action]
    return f"Would {action}" if episode.shadow else name, tone


def headline(episode: Episode) -> str:
    """What changed, as in "Bolus 6 → 2.5 U."."""
    changes = episode.changes
    asked_u = sum(change.proposal.bolus_u or 0 for change in changes if change.proposal)
    sent_u = sum(change.verdict.bolus_u for change in changes)
    if round(asked_u - sent_u, 3):
        noun = "Bolus" if len(changes) == 1 else f"{len(changes)} boluses"
        return f"{noun} {round(asked_u, 2):g} → {round(sent_u, 2):g} U."
    key = episode.key
    asked = key.proposal.basal_u_per_h if key.proposal else None
    sent = dose_text(key.verdict.basal_u_per_h, key.verdict.minutes, 0)
    return f"Basal {sent}." if asked is None else f"Basal {round(asked, 2):g} U/h → {sent}."


def dose_text(u_per_h: float | None, minutes: float | None, bolus_u: float) -> str:
    parts = [f"{round(bolus_u, 2):g} U"] if bolus_u else []
    if minutes == 0:
        parts.append("as scheduled")
    elif u_per_h is not None:
        parts.append(f"{round(u_per_h, 2):g} U/h")
    return " and ".join(parts) or "nothing"
