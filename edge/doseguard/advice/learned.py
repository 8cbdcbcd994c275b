"""What the guard learns of one person from their readings, apart from the forecast."""

from contextlib import suppress
from functools import partial
from typing import Any

from doseguard.advice.deviation import Effects
from doseguard.advice.sensitivity import DOSING_MEMORY_S, SETTINGS_MEMORY_S, Sensitivity
from doseguard.decision import Alert, Reason
from doseguard.errors import InputError
from doseguard.history.view import View
from doseguard.loopwatch import LoopWatch
from doseguard.monitors import Pack
from doseguard.profile import Profile
from doseguard.units import HOUR_S

LOOP_DEGRADED = "loop_degraded"
NOT_ACTING = "insulin_not_acting"
SETTINGS_EVIDENCE_S = 18 * HOUR_S
SETTINGS_STRONGER = 1.2
SETTINGS_WEAKER = 0.6  # further off, as meals that nobody entered look the same
SETTINGS_CLEARED_BY = 0.1  # each meal sways the estimate, and must not start a new episode


class Learned:
    def __init__(self, profile: Profile, pack: Pack) -> None:
        self._without = profile.dosing.without
        self._lately = Sensitivity(DOSING_MEMORY_S)
        self._over_days = Sensitivity(SETTINGS_MEMORY_S)
        self._settings_suspect = False
        self._new_loop = partial(LoopWatch, pack.sections.get("loop"), profile)
        self._loop = self._new_loop()
        self._degraded: Reason | None = None
        self._set_checked = False

    def observe(self, view: View, recent: Effects) -> None:
        self._lately.observe(view, recent)
        self._over_days.observe(view, recent)
        self._settings_suspect = settings_look_wrong(self._over_days, self._settings_suspect)
        if "loop" not in self._without:
            try:
                found = self._loop.observe(view)
            except (ArithmeticError, ValueError):  # it must not take the guard down with it
                self._loop, found = self._new_loop(), None
            values = found and {"cause": found.cause, **found.values}
            self._degraded = Reason(LOOP_DEGRADED, found.text, values) if found and values else None
            self._set_checked = self._set_checked and self._not_acting

    def acknowledge(self, code: str | None) -> None:
        """After a change of infusion set, a correction is needed on top of insulin that never went
        in. Snoozing all alerts is no sign of one, so the alert must be named."""
        self._set_checked = self._set_checked or (code == LOOP_DEGRADED and self._not_acting)

    @property
    def sensitivity(self) -> float:
        return 1.0 if "sensitivity" in self._without else self._lately.caution

    def no_extra(self) -> tuple[Reason, ...]:
        """Insulin that is not acting now may all act at once, so no more is stacked on it."""
        holds = self._not_acting and not self._set_checked
        return (self._degraded,) if self._degraded and holds else ()

    def alerts(self, stale: bool) -> list[Alert]:
        alerts = [settings_alert(self._over_days.estimate)] if self._settings_suspect else []
        if self._degraded and not stale:
            alerts.append(Alert(self._degraded, "warning" if self._not_acting else "notice"))
        return alerts

    @property
    def _not_acting(self) -> bool:
        return self._degraded is not None and self._degraded.values["cause"] == NOT_ACTING

    def state(self) -> dict[str, Any]:
        return {
            "lately": self._lately.state(),
            "over_days": self._over_days.state(),
            "settings_suspect": self._settings_suspect,
            "loop": self._loop.state(),
            "degraded": self._degraded and self._degraded.to_json(),
            "set_checked": self._set_checked,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._lately.restore(state["lately"])
        self._over_days.restore(state["over_days"])
        self._settings_suspect = state.get("settings_suspect", False)
        with suppress(InputError):  # it can learn again, and must not keep the guard from starting
            self._loop.restore(state["loop"])
        watched = state["degraded"] and "loop" not in self._without
        self._degraded = Reason(**state["degraded"]) if watched else None
        self._set_checked = state["set_checked"]


def settings_look_wrong(sensitivity: Sensitivity, looked_wrong: bool) -> bool:
    margin = SETTINGS_CLEARED_BY if looked_wrong else 0.0
    plausible = SETTINGS_WEAKER + margin < sensitivity.estimate < SETTINGS_STRONGER - margin
    return sensitivity.evidence_s >= SETTINGS_EVIDENCE_S and not plausible


def settings_alert(estimate: float) -> Alert:
    if estimate > 1:
        text = f"Insulin seems {estimate - 1:.0%} stronger than the settings say. Review them."
    else:
        text = "Insulin seems much weaker than the settings say. Review them, and enter all meals."
    return Alert(Reason("settings_suspect", text, {"sensitivity": round(estimate, 1)}), "notice")
