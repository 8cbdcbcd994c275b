"""The UVA/Padova stomach and gut: Dalla Man, Camilleri and Cobelli, IEEE TBME 2006."""

from dataclasses import dataclass
from math import exp, tanh

EATING_MG_PER_MIN = 5000.0
_EMPTY_MG = 0.01
_EMPTYING_SUBSTEPS = 4


@dataclass(frozen=True)
class GutParameters:
    """Rates per minute. Emptying slows to `kmin` while between `b` and `d` of a meal is left."""

    kmax: float
    kmin: float
    kabs: float
    b: float
    d: float


class Gut:
    """Turns meals into the milligrams of glucose absorbed in each minute."""

    def __init__(self, parameters: GutParameters) -> None:
        self._parameters = parameters
        self._plate_mg = self._solid_mg = self._stomach_mg = self._gut_mg = self._meal_mg = 0.0
        self._eating = False

    def absorb(self, carbs_g: float, minutes: int) -> list[float]:
        """Serve a meal, which may be of 0 g, and advance."""
        self._plate_mg += 1000 * carbs_g
        if self._plate_mg + self._stomach_mg + self._gut_mg < _EMPTY_MG:
            self._eating = False
            return [0.0] * minutes
        kabs = self._parameters.kabs
        kept = exp(-kabs)
        absorbed = []
        for _ in range(minutes):
            emptied_mg = self._empty(self._bite())
            left_mg = self._gut_mg * kept + emptied_mg * (1 - kept) / kabs
            absorbed.append(self._gut_mg + emptied_mg - left_mg)
            self._gut_mg = left_mg
        return absorbed

    def _bite(self) -> float:
        bite_mg = min(self._plate_mg, EATING_MG_PER_MIN)
        if bite_mg > 0:
            self._plate_mg -= bite_mg
            self._meal_mg = (self._meal_mg if self._eating else self._stomach_mg) + bite_mg
        self._eating = bite_mg > 0
        return bite_mg

    def _empty(self, bite_mg: float) -> float:
        """Advance the stomach by a minute, by the midpoint rule, and return what left it."""
        p, meal_mg = self._parameters, self._meal_mg
        solid, stomach = self._solid_mg, self._stomach_mg
        # The emptying rate turns sharply as the first of a meal leaves.
        substeps = _EMPTYING_SUBSTEPS if stomach + bite_mg > p.b * meal_mg * 0.95 else 1
        half = 0.5 / substeps
        ground, resting = exp(-p.kmax * half), bite_mg / p.kmax
        for _ in range(substeps):
            middle = stomach + half * (bite_mg - self._rate(stomach) * (stomach - solid))
            solid = resting + (solid - resting) * ground
            stomach += 2 * half * (bite_mg - self._rate(middle) * (middle - solid))
            solid = resting + (solid - resting) * ground
        emptied_mg = self._stomach_mg + bite_mg - stomach
        self._solid_mg, self._stomach_mg = solid, stomach
        return emptied_mg

    def _rate(self, stomach_mg: float) -> float:
        p = self._parameters
        left = stomach_mg / self._meal_mg
        turns = tanh(2.5 * (left - p.b) / (1 - p.b)) - tanh(2.5 * (left - p.d) / p.d)
        return p.kmin + (p.kmax - p.kmin) * (turns + 2) / 2
