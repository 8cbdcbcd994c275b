"""Every intervention and alert of a day: a line each, which opens to its reasons."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo

from doseguard.basics.units import glucose_text
from doseguard.decision import Reason
from doseguard.wearer.words import span_text
from doseguard_host.account import Account, Change, Intervention
from doseguard_host.account.account import Alert
from doseguard_host.account.interventions import Phase
from doseguard_host.report import wording
from doseguard_models.document import (
    Badge,
    Html,
    Table,
    join,
    tag,
    to_html,
)


def key_of(item: Intervention | Alert) -> str:
    """What ties a mark on the chart to its line in the list."""
    return f"{item.start_s:.0f} {item.reason.code if isinstance(item, Alert) else item.part}"


@dataclass(frozen=True)
class DayList:
    account: Account
    zone: tzinfo
    units: str

    def html(self) -> Html:
        account = self.account
        earlier = [
            tag("p", "From the day before", class_="muted"),
            map(self._item, account.carried_in),
        ]
        if not (account.begun or account.carried_in):
            return tag("p", "No intervention and no alert.", class_="muted")
        return join(earlier if account.carried_in else None, map(self._item, account.begun))

    def _item(self, item: Intervention | Alert) -> Html:
        label, gist, body = (
            self._alert(item) if isinstance(item, Alert) else self._intervention(item)
        )
        when = tag("time", wording.period(item.start_s, item.end_s, self.zone))
        return tag(
            "details",
            tag("summary", when, label, tag("span", gist)),
            tag("div", body),
            class_="item",
            data_key=key_of(item),
            data_start=f"{item.start_s:.0f}",
            data_end=f"{item.end_s:.0f}",
        )

    def _alert(self, alert: Alert) -> tuple[Html, Html, Html]:
        reason = alert.reason
        name = f"Alert: {wording.alert_name(reason.code).lower()}"
        label = to_html(Badge(name, wording.alert_tone(reason.code)))
        lasted_s = alert.end_s - alert.start_s
        length = f"{span_text(lasted_s)}. " if lasted_s else None
        return label, join(length, wording.in_units(reason.text, self.units)), self._values(reason)

    def _intervention(self, intervention: Intervention) -> tuple[Html, Html, Html]:
        changes, phases = intervention.changes, intervention.phases()
        reasons: dict[str, Reason] = {}
        for change in changes:
            for reason in change.reasons:
                reasons.setdefault(reason.code, reason)
        texts = [wording.in_units(reason.text, self.units) for reason in reasons.values()]
        explained = (
            (tag("p", text) if index else None, self._values(reason))
            for index, (text, reason) in enumerate(zip(texts, reasons.values(), strict=True))
        )
        actions = dict.fromkeys(phase.action for phase in phases)
        label = tag("span", (self._badge(action, intervention.acted) for action in actions))
        lasts = intervention.end_s > intervention.start_s
        length = f"{wording.lasting(intervention)}. " if lasts else None
        gist = join(length, tag("b", wording.headline(intervention)), " ", texts[:1])
        course = self._phases(phases, intervention.acted) if len(phases) > 1 else None
        return (
            label,
            gist,
            join(course, explained, self._outcome(changes[0]), self._changes(changes)),
        )

    def _badge(self, action: str, acted: bool) -> Html:
        return to_html(Badge(wording.action_name(action, acted), wording.ACTIONS[action][1]))

    def _phases(self, phases: list[Phase], acted: bool) -> Html:
        lines = (
            tag(
                "li",
                tag("time", wording.period(start_s, end_s, self.zone)),
                self._badge(action, acted),
                f"{span_text(end_s - start_s)}.",
            )
            for start_s, end_s, action in phases
        )
        return tag("ul", lines, class_="phases")

    def _outcome(self, change: Change) -> Iterable[Html]:
        """What became of a changed bolus."""
        return (
            tag("p", "Bolus: ", wording.bolus_words(bolus), ".")
            for bolus in (self.account.boluses if change.part == "bolus" else ())
            if (bolus.decided_s, bolus.asked_u) == (change.time_s, change.asked)
        )

    def _values(self, reason: Reason) -> Html:
        pairs = wording.plain_values(reason.values, self.units)
        return tag(
            "ul",
            (tag("li", name, " ", tag("b", text)) for name, text in pairs.items()),
            class_="values",
        )

    def _changes(self, changes: list[Change]) -> Html:
        rows = (
            (
                f"{wording.local(change.time_s, self.zone):%H:%M}",
                *wording.asked_and_allowed(change),
                change.glucose_mgdl and glucose_text(change.glucose_mgdl, self.units),
                f"{change.iob_u:.1f} U",
            )
            for change in changes
        )
        allowed = "Allowed" if changes[0].acted else "Would allow"
        return to_html(Table("", ["Time", "Asked", allowed, "Glucose", "On board"], rows))
