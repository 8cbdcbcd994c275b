"""Boluses and carbs, as the guard's ledger resolves them."""

import math
from dataclasses import dataclass
from operator import attrgetter

from doseguard.basics.units import DAY_S
from doseguard.ledger.boluses import Boluses, BolusWord
from doseguard.ledger.meals import Meals, MealWord
from doseguard.recording import Series
from doseguard_host.account.entries import Entries

#: Nothing in a journal bears on what happened longer ago than this: ids may come round again.
REACH_S = 2 * DAY_S


@dataclass(slots=True)
class Bolus:
    time_s: float
    #: What went in. A refused bolus has 0.
    units: float
    #: Neither the pump nor a file has confirmed the amount.
    assumed: bool
    #: "controller", "wearer", "override", "guard", "pump", "pen" or "file".
    source: str
    asked_u: float | None = None
    allowed_u: float | None = None
    #: In shadow, what the guard would have allowed.
    would_u: float | None = None
    #: When the guard decided on it. The pump may place it a little later.
    decided_s: float | None = None
    #: It is known that no person asked for it.
    automatic: bool = False


def boluses(entries: Entries) -> list[Bolus]:
    """A bolus that was sent counts in full, as assumed, until the pump gives its final word."""
    decided = {
        (time_s, sent_id): Bolus(time_s, 0.0, False, source, asked_u, sent_u, would_u, time_s)
        for time_s, sent_id, source, asked_u, sent_u, would_u in entries.sent_boluses
    }
    found = list(decided.values())
    for each in Boluses.of(BolusWord(*row) for row in entries.boluses).all:
        if each.by == "guard":
            bolus = decided[math.floor(each.words[0].received_s), each.id]
        elif each.units:
            found.append(bolus := Bolus(0.0, 0.0, False, each.by))
        else:
            continue
        bolus.time_s, bolus.units = math.floor(each.time_s), each.units
        bolus.automatic = each.manual is False
        bolus.assumed = each.by == "pen" or not any(w.amount == each.units for w in each.reports)
    return sorted(found, key=attrgetter("time_s"))


def carbs(entries: Entries) -> Series:
    eaten = [meal for meal in Meals.of(MealWord(*row) for row in entries.meals).eaten if meal.g]
    return Series.of([math.floor(meal.time_s) for meal in eaten], [meal.g for meal in eaten])
