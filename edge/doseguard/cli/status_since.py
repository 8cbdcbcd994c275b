"""`status --since`: from the flag to a survey of the journal, and that in words."""

import re
from collections import Counter
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from doseguard.basics.progress import progress
from doseguard.errors import InputError, shown
from doseguard.journal import JournalReader
from doseguard.profile.changes import Difference
from doseguard.session.survey import last_step_time, survey
from doseguard.wearer.words import span_text

LISTED = 8
_UNITS = {"m": "minutes", "min": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def surveyed(path: Path, typed: str, now: datetime | None) -> dict[str, Any]:
    """With no `now` from a running guard, a span counts back from the journal's last step."""
    with JournalReader(path) as journal:
        if (end := now or last_step_time(journal)) is None:
            raise InputError("the journal has no step yet", path)
        records = progress(journal.records(), "records", journal.last_seq - journal.pruned_seq)
        found = survey(records, _since(typed, end), now)
    if found is None:
        raise InputError(f"the journal ends at {_day(end.isoformat())}, before that", "--since")
    return found


def _since(typed: str, end: datetime) -> datetime:
    if span := re.fullmatch(r"(\d{1,4}(?:\.\d+)?) ?(min|[mhdw])", typed.strip().lower()):
        return end - timedelta(**{_UNITS[span[2]]: float(span[1])})
    try:
        return _in_zone(datetime.fromisoformat(typed.strip()), end.tzinfo)
    except ValueError:
        cause = f"{shown(typed)} is neither a span such as 14d or 36h, nor a date such as"
        raise InputError(f"{cause} 2026-03-01", "--since") from None


def _in_zone(moment: datetime, zone: tzinfo | None) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


def sections(found: dict[str, Any]) -> dict[str, list[str]]:
    total_s, causes = found["seconds"], Counter(each["cause"] for each in found["restarts"])

    def share(seconds: float) -> str:
        return f"{span_text(seconds)} ({seconds / total_s if total_s else 1:.1%})"

    restarts = ", ".join(f"{count} after it {cause}" for cause, count in causes.items())
    return {
        "Period": [f"{_day(found['from'])} to {_day(found['until'])}: {span_text(total_s)}"],
        "Running": [share(found["running_s"])],
        "Guarded": [f"{share(found['guarded_s'])} with a trusted reading and a pump to stop"],
        "Restarts": [f"{restarts}; the last at {_day(found['restarts'][-1]['t'])}"]
        if causes
        else [],
        "Outages": [
            f"{name}: {_outages(each)}"
            for name, each in {**found["links"], "trusted readings": found["readings"]}.items()
        ],
        "Clock": _listed(found["clock_steps"], _clock_step),
        "Alarms": [f"{count} × {code}" for code, count in found["alarms"].items()],
        "Settings": _listed(found["changes"], _change),
        "Overrides": _listed(found["overrides"], _override),
        "Adverse": _listed(found["adverse_events"], lambda event: event.get("note", "")),
        "Visits": _listed(found["visits"], lambda _: "a stick was served"),
        "In use": _listed(found["in_use"], _in_use),
    }


def _listed(rows: list[dict[str, Any]], words: Any) -> list[str]:
    earlier = [f"{len(rows) - LISTED} earlier ones are in --json"] * (len(rows) > LISTED)
    return earlier + [f"{_day(row.get('at', row['t']))} {words(row)}" for row in rows[-LISTED:]]


def _outages(told: dict[str, Any]) -> str:
    if not (longest := told["longest"]):
        return "none"
    cause = f" ({longest['error']})" if longest["error"] else ""
    return (
        f"{told['outages']}, {span_text(told['seconds'])} in all; the longest was"
        f" {span_text(longest['seconds'])} from {_day(longest['from'])}{cause}"
    ) + "; DOWN now" * bool(told["down_now"])


def _clock_step(step: dict[str, Any]) -> str:
    way = "forward" if step["seconds"] > 0 else "back"
    return f"went {way} by {span_text(abs(step['seconds']))}"


def _change(change: dict[str, Any]) -> str:
    items = "; ".join(str(Difference(**item)) for item in change["items"])
    return f"by {change['by']}: {items}" + f" ({change['why']})" * bool(change["why"])


def _override(event: dict[str, Any]) -> str:
    percent, span = event.get("insulin_percent", 100), span_text(event["minutes"] * 60)
    return f"{percent:g}% insulin for {span}, {event.get('reason', 'other')}"


def _in_use(used: dict[str, Any]) -> str:
    parts = (f"{key} {(used[key] or 'none')[:8]}" for key in ("model", "pack", "profile"))
    return f"release {used['release']}, {', '.join(parts)}, {used['mode']}"


def _day(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%Y-%m-%d %H:%M}"
