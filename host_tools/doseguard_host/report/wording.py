"""Interventions, doses and reasons in words, in the reader's unit."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo

from doseguard.basics.units import DAY_S, MGDL_PER_MMOL
from doseguard.monitors.signals import SIGNALS
from doseguard.recording.clock import utc
from doseguard.wearer.words import span_text
from doseguard_host.account import Change, Intervention
from doseguard_host.account.amounts import Bolus
from doseguard_models.document import Tone

ACTIONS: dict[str, tuple[str, Tone]] = {
    "reduce": ("Reduced", "teal"),
    "suspend": ("Suspended", "pink"),
    "refuse": ("Refused", "sky"),
    "raise": ("Raised", "olive"),
}
_ALERTS = {
    "hypo": "Low glucose",
    "hypo_predicted": "Low predicted",
    "overcorrection": "Bolus too large",
    "hyper": "High glucose",
    "hyper_predicted": "High predicted",
    "glucose_stale": "No recent reading",
    "sensor_suspect": "Sensor in doubt",
    "loop_degraded": "Loop not working well",
    "insulin_excess": "Too much insulin asked for",
    "insulin_missing": "Too little insulin asked for",
    "meal_uncovered": "Meal without its bolus",
    "settings_suspect": "Settings in doubt",
    "iob_unknown": "Insulin on board unknown",
    "pump_suspended": "Pump stopped",
    "model_unusable": "No forecast",
    "layers_off": "Some checks are off",
    "eventual_low": "Low while insulin acts",
    "automatic_budget": "Budget for automatic insulin",
    "basal_off": "Basal off with no readings",
    "owed_basal": "Withheld basal given back",
    "max_iob": "Limit of insulin on board",
    "max_bolus": "Limit of a bolus",
    "max_basal": "Limit of basal",
    "max_hourly": "Limit for an hour",
}
_SOURCES = {
    "wearer": "by the wearer",
    "override": "by the wearer, overriding advice",
    "guard": "added by the guard",
    "pump": "given on the pump",
    "pen": "by pen",
}
_VALUES = {
    "iob": "insulin on board",
    "iob_change": "change of insulin on board",
    "iob_balance": "insulin on board, less what meals call for",
    "withheld_bolus": "bolus withheld",
    "cob": "carbs on board",
    "isf": "sensitivity",
    "low": "lowest forecast",
    "high": "highest forecast",
    "eventual": "heading for",
    "eventual_glucose": "heading for",
    "asked_glucose": "heading for, as asked",
    "glucose_change": "trend",
    "change": "trend",
    "rate": "basal rate",
    "lowest": "lowest in 4 hours",
    "lowest_glucose": "lowest in 4 hours",
    "settled_glucose": "heading for, by the settings",
    "trend_margin": "room left by the trend",
    "insulin_margin": "room left by insulin on board",
    "correction_margin": "room left for a correction",
    "low_risk": "chance of a low",
    "unexplained_iob": "unexplained insulin on board",
    "g": "carbs",
    "minutes": "for",
    "ahead": "reached in",
    "scheduled_rate": "scheduled basal",
    "asked_rate": "basal asked for",
    "bolus": "bolus beyond the meal's",
    "below_range": "below the sensor's range",
    "above_range": "above the sensor's range",
    "low_predicted": "a low is predicted",
    "decreases": "lowers insulin",
    "increases": "raises insulin",
    "stops": "stops insulin",
    "keeps": "keeps the rate",
    "manual": "a person asked for it",
    "budget": "room for automatic insulin",
    "hr": "heart rate",
    "counted": "counted towards the limit",
    "deducted": "given ahead of the meal",
    "gap": "least time between boluses",
}
#: These steer the shipped policies or name things for programs, and tell a reader nothing.
_WORKINGS = re.compile(
    r"judging_rate|caution.*|near_high|trace_iob_u|.*(margin|floor|ceiling|stronger)_mgdl|beta\d+"
    r"|time_low|sensitivity|id|meal|hazard|cause|unconfirmed"
)
_TRUTHS = {
    "decreases",
    "increases",
    "stops",
    "keeps",
    "exercising",
    "manual",
    "low_predicted",
}
_SHARES = {"low_risk"}
_SUFFIXES = {
    "_mgdl_per_u": "mg/dL per U",
    "_u_per_h": "U/h",
    "_mgdl": "mg/dL",
    "_u": "U",
    "_g": "g",
    "_min": "min",
}
_BARE_UNITS = {"g": "g", "minutes": "min"}
_UNIT = re.compile(r"(mg/dL|U/h|U|g)\b( per (U|5 minutes))?")
_NUMBER = r"\d+(?:\.\d+)?"
# A level or a range with its unit, and a threshold that follows it with none.
_GLUCOSE = re.compile(
    rf"((?:{_NUMBER}(?:–| to ))?{_NUMBER}) (mg/dL|mmol/L)"
    rf"(,? (?:at or )?(?:below|above) {_NUMBER}(?=[,;]|\.(?!\d)|$))?"
)


def in_units(text: str, units: str) -> str:
    """A device words its reasons in its wearer's unit, which need not be the reader's."""

    def converted(found: re.Match[str]) -> str:
        if found[2] == units:
            return found[0]
        return re.sub(_NUMBER, number, f"{found[1]} {units}{found[3] or ''}")

    def number(found: re.Match[str]) -> str:
        value = float(found[0])
        return (
            f"{value / MGDL_PER_MMOL:.1f}" if units == "mmol/L" else f"{value * MGDL_PER_MMOL:.0f}"
        )

    return _GLUCOSE.sub(converted, text)


def plain_values(values: Mapping[str, object], units: str) -> dict[str, str]:
    """A reason's values for a reader. A mark that does not apply is left out."""
    shown = (p for p in values.items() if p[1] is not False and not _WORKINGS.fullmatch(p[0]))
    renamed = {"minutes": "ahead_min"} if "low_mgdl" in values else {}
    return dict(value_words(renamed.get(key, key), value, units) for key, value in shown)


def value_words(key: str, value: object, units: str) -> tuple[str, str]:
    """The name and the text of a reason's value. Its key tells its unit, or is a signal's."""
    suffix = next((suffix for suffix in _SUFFIXES if key.endswith(suffix)), "")
    stem = key.removesuffix(suffix)
    name = _VALUES.get(stem, stem.replace("_", " "))
    if isinstance(value, bool):
        return name, "yes" if value else "no"
    if not isinstance(value, int | float):
        return name, "–" if value is None else str(value).replace("_", " ")
    described = _UNIT.match(SIGNALS.get(key, ""))
    if key in _TRUTHS:
        return name, "yes" if value > 0 else "no"
    if key in _SHARES:
        return name, f"{value:.0%}"
    unit = described[0] if described else _SUFFIXES.get(suffix) or _BARE_UNITS.get(key, "")
    decimals = 0 if unit == "mg/dL" else 2
    return name, in_units(f"{round(value, decimals) + 0:g} {unit}".rstrip(), units)


def alert_name(code: str) -> str:
    """Of an alert, or of any other reason."""
    return (
        _ALERTS.get(code)
        or code.replace("context_", "context rule ").replace("_", " ").capitalize()
    )


def alert_tone(code: str) -> Tone:
    return "red" if "hypo" in code else "amber" if "hyper" in code else "grey"


def action_name(action: str, acted: bool) -> str:
    done = ACTIONS[action][0]
    return done if acted else f"Would have {done.lower()}"


def lasting(intervention: Intervention) -> str:
    """As in "2 h, of which suspended for 15 min"."""
    whole_s = intervention.end_s - intervention.start_s
    action = intervention.action
    part_s = sum(p.end_s - p.start_s for p in intervention.phases() if p.action == action)
    if part_s == whole_s:
        return span_text(whole_s)
    return f"{span_text(whole_s)}, of which {ACTIONS[action][0].lower()} for {span_text(part_s)}"


def headline(intervention: Intervention) -> str:
    """What changed, as in "Bolus 6 → 2.5 U."."""
    first = Change._make(intervention.rows[0])
    if first.part == "repeat":
        return "A command came again, and was not sent twice."
    if first.part == "bolus":
        return f"Bolus {amount(first.asked or 0)} → {amount(first.allowed or 0)} U."
    if len(intervention.rows) == 1:
        asked, allowed = asked_and_allowed(first)
        return f"Basal {allowed}." if first.asked_minutes is None else f"Basal {asked} → {allowed}."
    asked, allowed = _rates(intervention.column("asked")), _rates(intervention.column("allowed"))
    return f"Basal {asked + ' → ' if asked else ''}{allowed or 'not sent'}."


def asked_and_allowed(change: Change) -> tuple[str, str]:
    if change.part != "basal":
        return dose_text(None, None, change.asked or 0), f"{amount(change.allowed or 0)} U"
    timed = change.asked == change.allowed  # then it is the length that was changed
    asked, allowed = (
        dose_text(rate, minutes, 0) + (f" for {minutes:g} min" if timed and minutes else "")
        for rate, minutes in (
            (change.asked, change.asked_minutes),
            (change.allowed, change.minutes),
        )
    )
    return "not asked" if change.asked_minutes is None else asked, allowed


def bolus_words(bolus: Bolus) -> str:
    """As in "asked 6 U, allowed 2 U, delivered 2 U (measured)"."""
    stages = {"asked": bolus.asked_u, "allowed": bolus.allowed_u}
    if bolus.would_u is not None:
        stages = {"asked": bolus.asked_u, "the guard would have allowed": bolus.would_u}
    parts = [f"{name} {amount(units)} U" for name, units in stages.items() if units is not None]
    certainty = f" ({'assumed' if bolus.assumed else 'measured'})" if bolus.units else ""
    parts += [f"delivered {amount(bolus.units)} U{certainty}", _SOURCES.get(bolus.source, "")]
    return ", ".join(filter(None, parts))


def dose_text(u_per_h: float | None, minutes: float | None, bolus_u: float) -> str:
    parts = [f"{amount(bolus_u)} U"] if bolus_u else []
    if minutes == 0:
        parts.append("back to the schedule")
    elif u_per_h is not None:
        parts.append(f"{amount(u_per_h)} U/h")
    return " and ".join(parts) or "nothing"


def amount(value: float) -> str:
    return f"{round(value, 2):g}"


def counted(count: int, noun: str) -> str:
    plural = {"bolus": "boluses", "policy": "policies", "person": "people"}.get(noun, f"{noun}s")
    return f"{count:,} {noun if count == 1 else plural}" if count else f"no {plural}"


def listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def local(time_s: float, zone: tzinfo) -> datetime:
    return utc(time_s).astimezone(zone)


def period(start_s: float, end_s: float, zone: tzinfo) -> str:
    start, end = (f"{local(time_s, zone):%H:%M}" for time_s in (start_s, end_s))
    if days := int((end_s - start_s) // DAY_S):
        return f"{start}–{end} +{days} d"
    return start if start == end else f"{start}–{end}"


def _rates(rates: list[float | None]) -> str:
    known = [rate for rate in rates if rate is not None]
    ends = dict.fromkeys(amount(pick(known)) for pick in (min, max) if known)
    return f"{'–'.join(ends)} U/h" if ends else ""
