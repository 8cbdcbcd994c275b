"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft

READS_LOW_MGDL = 39.0
READS_HIGH_MGDL = 401.0

_UNKNOWN = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "nan", "null", "none", "#n/a"}
_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.,]?(?:e[+-]?\d{1,3})?)\s*(\D*)", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
# A spreadsheet that expects decimal commas saves 5.6 as 05. Jun or 5-Jun, and Jun is no unit.
_TURNED_INTO_A_DATE = re.compile(r"\d{1,2}(\. ?|-)[^\W\d]{3,5}\.?")
_LOW_WORDS = "low lo niedrig bas basse faible bajo baja basso laag låg lav matala niski baixo"
_HIGH_WORDS = "high hi hoch haut haute élevé élevée alto alta hoog hög høj høy korkea wysoki"
_OUT_OF_RANGE = {
    **dict.fromkeys([*_LOW_WORDS.split(), "<40", "<2.2", "<2,2", "низкий"], READS_LOW_MGDL),
    **dict.fromkeys([*_HIGH_WORDS.split(), ">400", ">22.2", ">22,2", "высокий"], READS_HIGH_MGDL),
}


@dataclass(frozen=True)
class Quantity:
    """What a column holds. `units` maps each unit that may follow a number to its factor."""

    name: str
    units: Mapping[str, float] | None = None  # None: any unit, with no conversion
    factor: float = 1.0
    words: Mapping[str, float] = field(default_factory=dict)
    comma_groups_thousands: bool = False


_INSULIN_UNITS = ("u", "ui", "iu", "ie", "e", "unit", "units")
BOLUS = Quantity("bolus", dict.fromkeys(_INSULIN_UNITS, 1.0))
BASAL = Quantity(
    "basal rate",
    # A bare "h" is what remains of the unit in a column named `basal_u_per_h`.
    dict.fromkeys(["h", *(f"{u}/{h}" for u in _INSULIN_UNITS for h in ("h", "hr", "hour"))], 1.0),
)
MINUTES = Quantity("duration", dict.fromkeys(("min", "mins", "minutes"), 1.0))
CARBS = Quantity("carbs", dict.fromkeys(("g", "gram", "grams"), 1.0))


def read_numbers(
    cells: Sequence[str], lines: Sequence[int], quantity: Quantity, draft: Draft
) -> Floats:
    """NaN for an empty cell, and for one that is no number, which is reported."""
    known = {cell: parse_number(cell, quantity) for cell in set(cells)}
    if None in known.values():
        for cell, line in zip(cells, lines, strict=True):
            if known[cell] is None:
                draft.unreadable(f"{quantity.name} that is not a number", line, cell)
    return np.array([known[cell] for cell in cells], dtype=np.float64)


def read_glucose(cells: Sequence[str], lines: Sequence[int], name: str, draft: Draft) -> Floats:
    """A column in mg/dL, with Low and High as 39 and 401."""
    known = {cell: parse_number(cell, Quantity(name, {})) for cell in set(cells)}
    bare = [known[cell] for cell in cells]
    unit = draft.settle_unit(
        unit_in(name) or unit_in(next(filter(None, cells), "")),
        np.array([value for value in bare if value and value > 0]),
    )
    factors = {"mg/dl": 1.0, "mgdl": 1.0, "mmol/l": MGDL_PER_MMOL, "mmol": MGDL_PER_MMOL}
    glucose = Quantity("glucose", factors, factors[unit.lower()], _OUT_OF_RANGE)
    return read_numbers(cells, lines, glucose, draft)


def unit_in(text: str) -> str | None:
    """The glucose unit that a name mentions."""
    if re.search(r"mmol|ммоль", text, re.IGNORECASE):
        return "mmol/L"
    return "mg/dL" if re.search(r"mg[\W_]*(per[\W_]*)?dl|мг/дл", text, re.IGNORECASE) else None


def parse_number(cell: str, quantity: Quantity) -> float | None:
    """NaN if the cell says that the value is unknown, None if it cannot be read."""
    if cell.isascii() and cell.isdigit() and len(cell) < 15:
        return float(cell) * quantity.factor
    text = unicodedata.normalize("NFKC", cell[:80]).casefold().replace("−", "-").lstrip("'")
    if text in _UNKNOWN:
        return math.nan
    if (word := text.replace(" ", "")) in quantity.words:
        return quantity.words[word]
    match = _NUMBER.fullmatch(re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text))
    if match is None or len(cell) > 80 or _TURNED_INTO_A_DATE.fullmatch(text):
        return None
    unit = match[2].replace(" ", "").replace("per", "/").replace("_", "")
    factor = quantity.factor if not unit or quantity.units is None else quantity.units.get(unit)
    try:
        value = float(_with_decimal_point(match[1], quantity.comma_groups_thousands))
    except ValueError:
        return None
    return value * factor if factor is not None and abs(value) < 1e15 else None


def _with_decimal_point(digits: str, comma_groups_thousands: bool) -> str:
    # No dose, meal or glucose reaches a thousand, so their 1,125 is a little over one.
    if comma_groups_thousands and _THOUSANDS.fullmatch(digits):
        return digits.replace(",", "")
    if digits.rfind(",") > digits.rfind("."):
        return digits.replace(".", "").replace(",", ".")
    return digits.replace(",", "")
