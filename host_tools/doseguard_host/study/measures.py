"""The figures of a study, in the order in which its tables have them, and what each is called."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from doseguard.basics import units as u
from doseguard_host.consensus import BY_TIME_OF_DAY, KINDS, TIGHT_MGDL
from doseguard_host.report.glucose import level
from doseguard_models.document import Number
from doseguard_models.document.values import glucose_scale


class Measure(NamedTuple):
    key: str
    label: str
    #: For a column of the table of people, which has only the measures with one.
    heading: str = ""
    digits: int = 1
    #: The table of the cohort leaves out the lesser ones. The CSV and the JSON have them all.
    is_lesser: bool = False

    def number(self, units: str, *values: Any) -> Number:
        """From a value, and perhaps the ends of an interval."""
        per_unit = glucose_scale(units)[0] if self.key.endswith("_mgdl") else 1
        value, low, high = (x and x / per_unit for x in (*values, None, None)[:3])
        return Number(value, self.digits, low=low, high=high)


def measures(units: str) -> list[Measure]:
    glucose = list(_of_glucose(units))
    return [
        Measure("days", "Days", "Days", 0),
        Measure("readings", "Readings", digits=0, is_lesser=True),
        Measure("sensor_percent", "Time with readings, %", "Sensor %", 0),
        *glucose,
        *(
            Measure(f"{part}_{each.key}", f"{when}: {each.label[0].lower()}{each.label[1:]}")
            for part, when in (("night", "At night"), ("day", "By day"))
            for each in glucose
            if each.key in BY_TIME_OF_DAY
        ),
        *_of_events(),
        Measure("insulin_u_per_day", "Insulin, U a day", "U a day"),
        *(Measure(key, key, is_lesser=True) for key in _TOTALS),
        Measure("guarded_percent", "Time guarded, %", "Guarded %"),
        Measure("shadow_percent", "Time in shadow mode or with no pump in reach, %"),
        Measure("blind_percent", "Time running with no trusted reading, %"),
        Measure("alerts_per_day", "Alerts a day", "Alerts a day"),
        Measure("interventions_per_day", "Interventions a day", "Interventions a day"),
        Measure("would_intervene_per_day", "Interventions a day that shadow mode held back"),
        Measure("adverse_events", "Adverse events", "Adverse events"),
    ]


_TOTALS = (
    *("lowest_mgdl", "low_hazards_per_day", "high_hazards_per_day", "basal_u", "bolus_u"),
    *("assumed_u", "carbs_g", "alerts", "interventions", "would_intervene"),
)


def _of_glucose(units: str) -> Iterator[Measure]:
    edges = u.URGENT_LOW_MGDL, u.LOW_MGDL, TIGHT_MGDL, u.HIGH_MGDL, u.VERY_HIGH_MGDL
    very_low, low, tight, high, very_high = (level(mgdl, units) for mgdl in edges)
    for key, words, heading in (
        ("in_range", f"in range, {low} to {high}", "In range %"),
        ("tight_range", f"in tight range, {low} to {tight}", ""),
        ("below_70", f"below {low}", f"<{low} %"),
        ("below_54", f"below {very_low}", f"<{very_low} %"),
        ("above_180", f"above {high}", ""),
        ("above_250", f"above {very_high}", f">{very_high} %"),
    ):
        yield Measure(f"{key}_percent", f"Time {words} {units}, %", heading)
    yield Measure("mean_mgdl", f"Mean glucose, {units}", "Mean")
    yield Measure("sd_mgdl", f"Standard deviation of glucose, {units}")
    yield Measure("cv_percent", "Coefficient of variation, %", "CV %")
    yield Measure("gmi_percent", "Glucose management indicator, %")
    yield Measure("gri", "Glycemia risk index")
    yield Measure("lbgi", "Low blood glucose index", digits=2)
    yield Measure("hbgi", "High blood glucose index", digits=2)


def _of_events() -> Iterator[Measure]:
    for kind in KINDS:
        name = kind.replace("_", " ").capitalize()
        yield Measure(kind, name, is_lesser=True)
        yield Measure(f"night_{kind}", f"{name} at night", is_lesser=True)
        yield Measure(f"{kind}_per_week", f"{name} a week", "Lows a week" * (kind == "lows"))
        yield Measure(f"{kind}_mean_minutes", f"{name}, mean length in minutes", digits=0)
