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
    forecast: Flowpipe | None
    changes: list[Change] = field(default_factory=list)


class Episodes:
    def __init__(self) -> None:
        self._running: dict[tuple[str, bool], Episode] = {}

    def add(self, event: Event, decision: Decision) -> Episode | None:
        """The episode that this decision begins, if it begins one."""
        verdict = decision.would or decision
        if verdict.action not in _ACTIONS:
            return None
        proposal = event if isinstance(event, Command) else None
        time_s = decision.t.timestamp()
        change = Change(time_s, proposal, verdict, decision.glucose_mgdl, decision.iob_u)
        kind = verdict.action, proposal is not None and (proposal.bolus_u or 0) > verdict.bolus_u
        running = self._running.get(kind)
        if running and 0 <= time_s - running.changes[-1].time_s <= _EPISODE_GAP_S:
            running.changes.append(change)
            return None
        self._running[kind] = Episode(decision.would is not None, decision.forecast, [change])
        return self._running[kind]


def action_of(episode: Episode) -> tuple[str, Tone]:
    action = episode.changes[0].verdict.action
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
    first = changes[0]
    asked = first.proposal.basal_u_per_h if first.proposal else None
    sent = dose_text(first.verdict.basal_u_per_h, first.verdict.minutes, 0)
    return f"Basal {sent}." if asked is None else f"Basal {round(asked, 2):g} U/h → {sent}."


def dose_text(u_per_h: float | None, minutes: float | None, bolus_u: float) -> str:
    parts = [f"{round(bolus_u, 2):g} U"] if bolus_u else []
    if minutes == 0:
        parts.append("as scheduled")
    elif u_per_h is not None:
        parts.append(f"{round(u_per_h, 2):g} U/h")
    return " and ".join(parts) or "nothing"
