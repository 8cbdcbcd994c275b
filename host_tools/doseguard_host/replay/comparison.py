"""A journal's decisions beside the same decisions made again."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from doseguard import __version__
from doseguard.decision import Action, Decision, Verdict
from doseguard.journal import JournalReader
from doseguard.session.rederive import Player, Rederived, Start, Step
from doseguard_host.report.wording import dose_text

MAX_LISTED = 200


@dataclass(frozen=True)
class Difference:
    seq: int
    fields: tuple[str, ...]
    recorded: Decision
    replayed: Decision

    def to_json(self) -> dict[str, Any]:
        return {
            "record": self.seq,
            "t": self.recorded.t.isoformat(),
            "fields": list(self.fields),
            "recorded": self.recorded.to_json(),
            "replayed": self.replayed.to_json(),
        }

    def in_words(self) -> tuple[str, str, str]:
        """What was recorded, what it is now, and why."""
        before, after = (d.would or d for d in (self.recorded, self.replayed))
        if _order(before) != _order(after):
            reasons = after.reasons if after.action not in ("pass", "none") else ()
            return _told(before), _told(after), reasons[0].text if reasons else ""
        if "alerts" in self.fields:
            was, now = (", ".join(d.alerts) or "no alert" for d in (self.recorded, self.replayed))
            return was, now, ""
        return _told(before), _told(after), f"They differ in {', '.join(self.fields)}."


@dataclass
class Comparison:
    """With the journal's own settings every field must match. With others, forecasts and figures
    are bound to move, so only doses and alerts are compared. So it is with the decisions of
    another release, which are compared apart, as it is no fault that they differ."""

    exact: bool
    steps: int = 0
    unverifiable: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    bolus_change_u: float = 0.0
    #: How many decisions each release made.
    releases: Counter[str] = field(default_factory=Counter)
    of_other_releases: Comparison | None = None
    other_processor: str | None = None
    _listed: dict[str, list[Difference]] = field(default_factory=dict)

    @property
    def same(self) -> bool:
        return not self.counts and not self.unverifiable

    def differences(self) -> list[Difference]:
        """The first ones, where changed doses come before the rest."""
        listed = [d for kind in ("dose", "alerts", "other") for d in self._listed.get(kind, [])]
        return sorted(listed[:MAX_LISTED], key=lambda difference: difference.seq)

    def add(self, made: Rederived) -> None:
        recorded = made.step.decision
        self.steps += 1
        self.releases[made.release] += 1
        self.other_processor = made.other_processor or self.other_processor
        if made.decision is None:
            self.unverifiable += 1
            return
        if self.exact and not made.by_this_release:
            self.of_other_releases = self.of_other_releases or Comparison(exact=False)
            self.of_other_releases.add(made)
            return
        before, after = (d.would or d for d in (recorded, made.decision))
        if _order(before) != _order(after):
            kind = "dose"
        elif set(recorded.alerts) != set(made.decision.alerts):
            kind = "alerts"
        elif self.exact and not made.same:
            kind = "other"
        else:
            return
        self.counts[kind] += 1
        self.bolus_change_u += after.bolus_u - before.bolus_u
        if len(listed := self._listed.setdefault(kind, [])) < MAX_LISTED:
            now = made.decision.to_json()
            fields = tuple(
                key for key in now | made.recorded if now.get(key) != made.recorded.get(key)
            )
            listed.append(Difference(made.step.seq, fields, recorded, made.decision))

    def to_json(self) -> dict[str, Any]:
        return {
            "same": self.same,
            "decisions": self.steps,
            "different": self.counts.total(),
            "different_doses": self.counts["dose"],
            "different_alerts": self.counts["alerts"],
            "unverifiable": self.unverifiable,
            "bolus_change_u": round(self.bolus_change_u, 3),
            "differences": [difference.to_json() for difference in self.differences()],
            "releases": dict(self.releases),
            "other_processor": self.other_processor,
            "of_other_releases": self.of_other_releases and self.of_other_releases.to_json(),
        }

    def headline(self) -> str:
        different, doses = self.counts.total(), self.counts["dose"]
        apart = self.of_other_releases.steps if self.of_other_releases else 0
        checked = f"{self.steps - self.unverifiable - apart:,}"
        if apart and checked == "0":
            words = "The chain is intact."
        elif self.exact and not different:
            words = f"All {checked} decisions were made again, and are the same."
        elif self.exact:
            words = f"NOT VERIFIED: {different:,} of {checked} decisions differ, {doses:,} in dose."
        else:
            words = (
                f"Of {checked} decisions, {doses:,} would have changed in dose and "
                f"{self.counts['alerts']:,} in alerts alone. "
                f"Boluses would have changed by {self.bolus_change_u:+.2f} U in all."
            )
        if self.other_processor:
            words += (
                f" The journal was written on {self.other_processor}, where the model rounds"
                " differently. Forecasts were not compared, and a close call can fall otherwise."
            )
        lost = f" {self.unverifiable:,} more follow lost records, and cannot be made again."
        return words + lost * bool(self.unverifiable)

    def other_releases_headline(self) -> str:
        other = self.of_other_releases
        assert other
        return (
            f"Release {', '.join(other.releases)} made {other.steps:,} decisions. This one, "
            f"{__version__}, would make {other.counts['dose']:,} of them with another dose, and "
            f"{other.counts['alerts']:,} with other alerts alone. That is no fault of the journal."
        )


class Judge:
    """Makes a journal's decisions again, if they are to be verified or other settings tried."""

    def __init__(self, journal: JournalReader, others: dict[str, Any], verify: bool) -> None:
        self.comparison = Comparison(exact=not others) if others or verify else None
        self._players = [Player.of_journal(journal, bool(others), **others)] * bool(self.comparison)
        # What another release would have decided otherwise anyway is no effect of the settings.
        setups = (r.data for r in journal.records(journal.pruned_seq) if b'"setup"' in r.body)
        if others and any(data.get("software", __version__) != __version__ for data in setups):
            self._players.append(Player.of_journal(journal, keeps_state=True))

    def start(self, start: Start) -> None:
        for player in self._players:
            player.start(start)

    def shown(self, step: Step, counts: bool) -> Decision:
        """A verification covers the whole journal, also the steps that do not count."""
        if self.comparison is None:
            return step.decision
        made, *unchanged = (player.play(step) for player in self._players)
        if unchanged and (before := unchanged[0].decision):
            made = replace(made, step=Step(step.event, before, seq=step.seq))
        if counts or self.comparison.exact:
            self.comparison.add(made)
        if self.comparison.exact or made.decision is None:
            return step.decision
        return _beside_what_was_sent(made.decision, step.decision)


def _beside_what_was_sent(new: Decision, recorded: Decision) -> Decision:
    """The recorded dose with the new forecast and alerts, and the new verdict as its `would`.

    What the guard then did counts as no intervention of these settings.
    """
    verdict = new.would or new
    would = Verdict(
        verdict.action, verdict.basal_u_per_h, verdict.minutes, verdict.bolus_u, verdict.reasons
    )
    action: Action = "none" if recorded.action == "none" else "pass"
    return replace(recorded, action=action, alerts=new.alerts, forecast=new.forecast, would=would)


def _order(verdict: Verdict) -> tuple[object, ...]:
    return verdict.basal_u_per_h, verdict.minutes, verdict.bolus_u


def _told(verdict: Verdict) -> str:
    dose = dose_text(verdict.basal_u_per_h, verdict.minutes, verdict.bolus_u)
    if verdict.basal_u_per_h is not None and verdict.minutes:
        dose += f" for {verdict.minutes:g} min"
    return "no action" if verdict.action == "none" else f"{verdict.action}: {dose}"
