"""The sets of inputs over which a network is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from doseguard.errors import InputError
from doseguard_models.verify.graph import Array
from doseguard_models.verify.selection import select


@dataclass(frozen=True)
class Domain:
    """Glucose in mg/dL, five minutes apart; insulin in U per five minutes."""

    glucose_mgdl: tuple[float, float]
    step_mgdl: float
    dose_u: float = 5.0
    other_doses_u: float = 0.1


DOMAINS = {
    "whole": Domain((40, 400), 25),
    "hypo": Domain((40, 70), 15),
    "normal": Domain((70, 180), 15),
    "hyper": Domain((180, 300), 15),
    "beyond": Domain((40, 400), 25, dose_u=10),
    "stacked": Domain((40, 400), 25, other_doses_u=5),
}
DEFAULT_DOMAINS = ("whole", "hypo", "normal", "hyper")
DELTA_U = 0.1


@dataclass(frozen=True)
class Region:
    """A box, cut by a limit on the step between neighbours in `chain`."""

    low: Array
    high: Array
    chain: Sequence[int] = ()
    step: float = 0.0

    def sample(self, random: np.random.Generator, count: int) -> Array:
        points = random.uniform(self.low, self.high, (count, len(self.low)))
        for before, after in zip(self.chain, self.chain[1:], strict=False):
            walked = points[:, before] + random.uniform(-self.step, self.step, count)
            points[:, after] = np.clip(walked, self.low[after], self.high[after])
        return points


@dataclass(frozen=True)
class Roles:
    """What each position in the flat input is. Stated ranges replace a domain's."""

    insulin: tuple[int, ...]
    glucose: tuple[int, ...]
    stated: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def region(self, domain: Domain, varied: int, readings: Array | None = None) -> Region:
        """The domain while `varied` takes the large dose, with glucose fixed if it is given."""
        size = len({*self.insulin, *self.glucose, *self.stated})
        low, high = np.zeros(size), np.full(size, domain.other_doses_u)
        high[varied] = domain.dose_u
        glucose = list(self.glucose)
        low[glucose], high[glucose] = domain.glucose_mgdl
        for position, bounds in self.stated.items():
            low[position], high[position] = bounds
        if readings is not None:
            low[glucose] = high[glucose] = readings
            return Region(low, high)
        chained = not any(position in self.stated for position in glucose)
        return Region(low, high, glucose if chained else (), domain.step_mgdl)


def assign_roles(
    shapes: Mapping[str, tuple[int, ...]],
    insulin: Sequence[str],
    glucose: Sequence[str],
    ranges: Sequence[tuple[str, float, float]],
) -> Roles:
    """With no glucose named, it is every input that is not insulin and has no stated range."""

    def positions(selectors: Sequence[str]) -> tuple[int, ...]:
        marked = [part.ravel() for part in select(shapes, selectors).values()]
        return tuple(np.flatnonzero(np.concatenate(marked)).tolist())

    stated = {at: (low, high) for selector, low, high in ranges for at in positions([selector])}
    doses = positions(insulin)
    rest = [at for at in positions(list(shapes)) if at not in doses and at not in stated]
    readings = positions(glucose) if glucose else tuple(rest)
    if not doses:
        raise InputError("name the insulin inputs with --insulin, such as --insulin 7:14")
    if set(doses) & set(readings):
        raise InputError("an input is named both as insulin and as glucose")
    if missing := [at for at in rest if at not in readings]:
        raise InputError(f"inputs {missing} are neither insulin nor glucose; give them a --range")
    return Roles(doses, readings, stated)
