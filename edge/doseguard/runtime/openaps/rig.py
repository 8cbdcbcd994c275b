"""The files in a rig's folder, as oref0 0.7 and its pump driver write them."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from doseguard.basics.textfile import read_json, write_atomic
from doseguard.errors import InputError, shown
from doseguard.links.nightscout.entries import sensor_value
from doseguard.links.nightscout.fields import Fields, amount, moment_s, words
from doseguard.links.nightscout.treatments import Record, Treatments, read_treatments, timed_records
from doseguard.profile.schedule import MINUTES_PER_DAY, Schedule
from doseguard.runtime.openaps.dates import RecordDates

SUGGESTION = "enact/smb-suggested.json"
GLUCOSE = "monitor/glucose.json"
HISTORY = "monitor/pumphistory-24h-zoned.json"
CARBS = "monitor/carbhistory.json"
RUNNING = "monitor/temp_basal.json"
CLOCK = "monitor/clock-zoned.json"
SCHEDULE = "settings/basal_profile.json"
STATUS = "monitor/status.json"
SETTINGS = "settings/profile.json"
TARGETS = "settings/temptargets.json"
MAX_BYTES = 16 * 1024 * 1024
_UPLOADER = "openaps://medtronic"
_WIZARD_BOLUS_S = 120.0
_USUAL_RATE_MIN = 30
# The rig reads the pump's history seconds before it suggests anything.
_HISTORY_FRESH_S = 120.0


class Temp(NamedTuple):
    """A temporary rate. 0 minutes is a cancel, or no such rate running."""

    u_per_h: float
    minutes: float


class Rig:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / "enact").is_dir() or not (folder / "monitor").is_dir():
            raise InputError("is not a rig's folder, which holds enact/ and monitor/", folder)
        #: The pump's history was read for this very suggestion.
        self.history_is_fresh = False
        with suppress(OSError):
            history, suggestion = ((folder / name).stat() for name in (HISTORY, SUGGESTION))
            self.history_is_fresh = suggestion.st_mtime - history.st_mtime <= _HISTORY_FRESH_S

    def suggestion(self) -> dict[str, Any]:
        """Empty if determine-basal gave none, which it does on an error."""
        found = self._load(SUGGESTION, empty={})
        if not isinstance(found, dict):
            raise InputError("is not one JSON object", self.folder / SUGGESTION)
        return found

    def suggest(self, suggestion: Fields) -> None:
        write_atomic(self.folder / SUGGESTION, json.dumps(suggestion).encode() + b"\n")

    def now(self, suggestion: Fields) -> datetime:
        """The suggestion's stamp. The loop has checked the pump's clock to within 90 seconds."""
        time_s = moment_s(suggestion, "deliverAt") or moment_s(self._clock(), "clock")
        return datetime.fromtimestamp(time_s, UTC) if time_s else datetime.now(UTC)

    def pump_minute(self) -> int | None:
        """The minute of the day on the pump's own clock."""
        try:
            clock = datetime.fromisoformat(words(self._clock(), "clock"))
        except ValueError:
            return None
        return clock.hour * 60 + clock.minute

    def schedule(self) -> Schedule | None:
        """The pump's own."""
        with suppress(InputError):
            return schedule_of(self._load(SCHEDULE), "minutes", "rate")
        return None

    def running(self) -> Temp | None:
        """None if the file does not say."""
        found = table_in(self.folder / RUNNING)
        return temp_of(found) if found.get("temp", "absolute") == "absolute" else None

    def pump_runs(self) -> bool:
        """Whether the pump has said, since its history was read, that it is not stopped."""
        with suppress(OSError):
            status, history = ((self.folder / name).stat() for name in (STATUS, HISTORY))
            runs = table_in(self.folder / STATUS).get("suspended") is False
            return runs and self.history_is_fresh and status.st_mtime >= history.st_mtime
        return False

    def readings(self, zone: tzinfo) -> dict[float, Fields]:
        """By their times."""
        timed = {
            moment_s(entry, "date", "display_time", "dateString", zone=zone): entry
            for entry in self._records(GLUCOSE)[::-1]
            if sensor_value(entry) is not None
        }
        return {time_s: entry for time_s, entry in timed.items() if time_s is not None}

    def treatments(self, now: datetime, dates: RecordDates) -> Treatments:
        """The pump's history, and the carbs and targets that the rig has from Nightscout."""
        found = read_treatments(pump := list(self._pump_records(now, dates)))
        for reason, place, damage in found.left_out:
            if damage is not None:  # insulin may be missing, so nothing can be judged
                raise InputError(
                    f"record {place}: {reason}: {shown(damage)}", self.folder / HISTORY
                )
        entered: list[Record] = []
        with suppress(InputError):  # a rig that has never been online has no such file
            entered = timed_records(self._records(CARBS))
        # The rig's uploads of the pump's own records would not match them after a change of zone.
        entered = [e for e in entered if not words(e.fields, "enteredBy").startswith(_UPLOADER)]
        found.carbs = read_treatments(pump + entered).carbs
        with suppress(InputError):  # oref0 takes any record there for a target
            kind = {"eventType": "Temporary Target"}
            targets = timed_records(each | kind for each in self._records(TARGETS))
            found.targets = read_treatments(targets).targets
        return found

    def _pump_records(self, now: datetime, dates: RecordDates) -> Iterator[Record]:
        """Medtronic's records, in the words of Nightscout's."""
        timed = []
        for place, listed in enumerate(self._records(HISTORY), 1):
            time_s = moment_s(listed, "timestamp", "created_at", zone=now.tzinfo or UTC)
            if time_s is not None:
                timed.append(Record(place, time_s, listed))
            elif listed.get("_type") in ("Bolus", "TempBasal"):
                raise InputError(f"record {place} has no readable time", self.folder / HISTORY)
        minutes = {t: f["duration (min)"] for _, t, f in timed if "duration (min)" in f}
        boluses_s = [time_s for _, time_s, fields in timed if fields.get("_type") == "Bolus"]
        wizards_s = [time_s for _, time_s, fields in timed if fields.get("_type") == "BolusWizard"]
        settled = dates.settled(timed, now.timestamp(), self.history_is_fresh)
        largest_own_u = self._largest_microbolus_u()
        for (place, time_s, fields), (_, date_s, _) in zip(timed, settled, strict=True):
            match fields.get("_type"):
                case "Bolus" | "JournalEntryInsulinMarker":
                    given = fields.get("amount")
                    worded = {
                        "insulin": "none" if given is None else given,
                        "duration": fields.get("duration"),
                    }
                    # The pump does not say who asked. These are what oref0 never does.
                    if (
                        fields["_type"] != "Bolus"
                        or amount(fields.get("duration"))
                        or _is_near(wizards_s, time_s)
                        or (amount(given) or 0.0) > largest_own_u
                    ):
                        worded["automatic"] = False
                case "Prime" if fields.get("type") == "fixed":  # which fills a new cannula
                    worded = {"eventType": "Site Change"}
                case "TempBasal":
                    worded = {
                        **fields,
                        "eventType": "Temp Basal",
                        "duration": minutes.get(time_s, _USUAL_RATE_MIN),
                    }
                case "BolusWizard":  # like oref0, take no meal from a bolus that was never given
                    dosed = _is_near(boluses_s, time_s)
                    worded = {"carbs": fields.get("carb_input") if dosed else None}
                case "JournalEntryMealMarker":
                    worded = {"carbs": fields.get("carb_input")}
                case _:
                    worded = {"eventType": "Note", **fields}
            yield Record(place, date_s, worded | {"enteredBy": "pump"})

    def _largest_microbolus_u(self) -> float:
        """As determine-basal caps one. With no settings to go by, any bolus may be oref0's."""
        found = table_in(self.folder / SETTINGS)
        names = ("maxSMBBasalMinutes", "maxUAMSMBBasalMinutes")
        minutes = max(amount(found.get(name)) or _USUAL_RATE_MIN for name in names)
        return (amount(found.get("max_daily_basal")) or math.inf) * minutes / 60 + 0.1

    def _clock(self) -> Fields:
        with suppress(InputError):
            return {"clock": self._load(CLOCK)}
        return {}

    def _records(self, name: str) -> list[dict[str, Any]]:
        found = self._load(name)
        if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
            raise InputError("is not a JSON list of records", self.folder / name)
        return found

    def _load(self, name: str, empty: Any = None) -> Any:
        return read_json(self.folder / name, MAX_BYTES, empty)


def table_in(path: Path) -> Fields:
    """Empty for a file that is missing or damaged."""
    with suppress(InputError):
        if isinstance(found := read_json(path, MAX_BYTES), dict):
            return found
    return {}


def _is_near(times_s: Sequence[float], time_s: float) -> bool:
    return any(abs(each_s - time_s) <= _WIZARD_BOLUS_S for each_s in times_s)


def temp_of(fields: Fields) -> Temp | None:
    """None unless the rate and its length are both sound."""
    u_per_h, minutes = amount(fields.get("rate")), amount(fields.get("duration"))
    if minutes == 0:
        return Temp(0.0, 0.0)
    if u_per_h is None or minutes is None or u_per_h < 0 or not 0 < minutes <= MINUTES_PER_DAY:
        return None
    return Temp(u_per_h, minutes)


def schedule_of(steps: Any, start: str, value: str) -> Schedule | None:
    entries = {}
    for step in steps if isinstance(steps, list) else ():
        fields = step if isinstance(step, dict) else {}
        minute, setting = amount(fields.get(start)), amount(fields.get(value))
        if minute is None or setting is None or setting < 0:
            return None
        entries[int(minute) % MINUTES_PER_DAY] = setting
    return Schedule.of(entries) if entries else None
