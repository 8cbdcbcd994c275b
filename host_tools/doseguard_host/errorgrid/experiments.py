"""The paper's experiments. As there, x is the nominal optimal loop, run on the same meals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from doseguard.advice.loopwatch.states import carb_appearance
from doseguard.basics.units import MGDL_PER_MMOL, STEP_S
from doseguard_host.errorgrid.bench import Bench
from doseguard_host.errorgrid.grid import Grid
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.testbed.person import VARIABILITY
from doseguard_host.sim.trace import Trace

RUNS = 10


class Reading(NamedTuple):
    """One way to fill in what the paper leaves out."""

    noise_per_min: bool = False
    """Its two Brownian noises, of the person and of the coarse pump, are per √minute."""
    most_times_basal: float = float("inf")
    gain: float | None = None


#: These apply to every loop. The paper's grid of states ends at twice the basal insulin.
WHOLE_READINGS = {"": Reading(), "per √min": Reading(True), "capped": Reading(True, 2.0)}
READINGS = WHOLE_READINGS | {
    "kC per mg/dL": Reading(gain=20 * MGDL_PER_MMOL),
    "gain 0.3": Reading(gain=0.3),
}


@dataclass(frozen=True)
class Arm:
    """The options of `doseguard simulate` that make one loop."""

    controller: str = "optimal"
    person: str = "lehmann"
    sensor: str = "lagged"
    scenario: str = "paper-meals"
    reading: str = ""

    def run(self, seed: int) -> Trace:
        reading, course = READINGS[self.reading], make_course(self.person, 1, seed, self.scenario)
        variability = VARIABILITY[self.person] * (60**0.5 if reading.noise_per_min else 1)
        if reading.noise_per_min and self.scenario == "coarse-pump":
            share = np.maximum(1 + (course.infused_share - 1) * STEP_MIN**0.5, 0)
            course = replace(course, infused_share=share)
        bench = Bench(course, self.controller, sensor=self.sensor)
        bench.adjust(variability=variability, most_times_basal=reading.most_times_basal)
        if reading.gain is not None:
            bench.adjust(gain=reading.gain)
        return bench.run()

    @property
    def label(self) -> str:
        fault = self.scenario if self.scenario != "paper-meals" else ""
        return ", ".join(filter(None, (self.controller, fault, self.reading)))

    @property
    def nominal(self) -> "Arm":
        reading = self.reading if self.reading in WHOLE_READINGS else ""
        return Arm(self.controller.removesuffix("-20").removesuffix("-5"), reading=reading)


Test = Callable[[Grid, Grid], bool]
"""The paper's words as a test, on an arm's grid and on that of its controller with no fault."""
Claim = Test | None


def _in(grid: Grid, zones: str) -> float:
    return sum(grid.shares()[zone] for zone in zones.split())


def _some(zones: str) -> Test:
    return lambda grid, _: _in(grid, zones) >= 0.5


def _mostly(zones: str) -> Test:
    return lambda grid, _: _in(grid, zones) > 50


def _more(zones: str) -> Test:
    return lambda grid, nominal: _in(grid, zones) >= _in(nominal, zones) + 1


def _spreads(grid: Grid, nominal: Grid) -> bool:
    return bool(grid.observed_mgdl.std() > nominal.observed_mgdl.std())


def _spreads_safely(grid: Grid, nominal: Grid) -> bool:
    return _more(f"{_BELOW} {_ABOVE}")(grid, nominal) and not _in(grid, "E- F-")


_BELOW, _ABOVE = "C- E- F-", "B+ C+ D+ E+ F+"
_CONTROLLERS = ("optimal", "paper-pid", "fuzzy-pid")


@dataclass(frozen=True)
class Experiment:
    title: str
    arms: tuple[tuple[Arm, str, Claim], ...]
    remark: str


def _with(fault: Arm, *claims: tuple[str, Claim]) -> tuple[tuple[Arm, str, Claim], ...]:
    arms = (replace(fault, controller=controller) for controller in _CONTROLLERS)
    return tuple((arm, *claim) for arm, claim in zip(arms, claims, strict=True))


def _gains(controller: str) -> tuple[tuple[Arm, str, Claim], ...]:
    return (
        (Arm(f"{controller}-20"), "points fall below A", _more(_BELOW)),
        (Arm(f"{controller}-20", reading="per √min"), "points fall below A", _more(_BELOW)),
        (Arm(f"{controller}-5"), "points rise into the high zones", _more(_ABOVE)),
    )


_VARIABLE = Arm(person="lehmann-variable")
_WILD = replace(_VARIABLE, reading="per √min")
_BLOCKED = Arm(scenario="blocked-catheter")

EXPERIMENTS = (
    Experiment(
        "No fault",
        _with(Arm(), *[("not shown", None)] * 3),
        "Zone A ends at 140 mg/dL, and the specified loop itself passes that after large meals.",
    ),
    Experiment(
        "PID, gain 20 and 5",
        (
            *_gains("paper-pid"),
            (Arm("paper-pid-20", reading="kC per mg/dL"), "points fall below A", _more(_BELOW)),
        ),
        "With kC per mmol/L and little noise, a gain of 20 is simply tighter control. It "
        "overshoots once the noise is per √minute. With kC per mg/dL, as printed, every gain does.",
    ),
    Experiment(
        "Fuzzy-PID, gain 20 and 5",
        _gains("fuzzy-pid"),
        "The paper does not give its fuzzy sets. With ours, as with the PID, a gain of 20 "
        "overshoots only when the noise is per √minute.",
    ),
    Experiment(
        "Variability σ = 0.50",
        (
            *_with(
                _VARIABLE,
                ("less in A, none in E- or F-", _spreads_safely),
                ("less in A, some in E- or F-", _some("E- F-")),
                ("less in A, several in D+", _some("D+")),
            ),
            (replace(_WILD, controller="paper-pid"), "some in E- or F-", _some("E- F-")),
            (replace(_WILD, controller="fuzzy-pid"), "several in D+", _some("D+")),
        ),
        "The paper gives σ no unit. Per √hour it moves glucose 9 mg/dL in an hour, which feedback "
        "absorbs. Per √minute the PID has the lows that are reported, but the optimal loop then "
        "has lows too, and the fuzzy loop hardly reaches D+.",
    ),
    Experiment(
        "Calibration error ξ = 10%",
        (
            *_with(
                Arm(sensor="miscalibrated"),
                ("mostly in A and B+", _mostly("A B+")),
                ("mostly in D+", _mostly("D+")),
                ("many in C+, a few in D+", _some("D+")),
            ),
            (
                Arm("paper-pid", sensor="miscalibrated", reading="gain 0.3"),
                "mostly in D+",
                _mostly("D+"),
            ),
        ),
        "The PID cannot be mostly in D+ with the paper's own settings. At 250 mg/dL they ask for "
        "over six times basal, or a hundred with kC as printed. Even a gain of 0.3 in place of 12 "
        "leaves most readings elsewhere. With a capped pump the fuzzy loop reaches C+ and D+, but "
        "it does so with a sound sensor too.",
    ),
    Experiment(
        "Sensor lag τ = 20 min",
        _with(
            Arm(sensor="slow"),
            ("mostly in A and B+", _mostly("A B+")),
            ("mostly in D+", _mostly("D+")),
            ("C+ and D+, also C- and E-", _some("E-")),
        ),
        "A lag widens the spread, most for the optimal loop, whose gain is highest. It does not "
        "shift the mean, so as with the calibration error the PID is not mostly in D+. The fuzzy "
        "loop's lows depend on sets that the paper does not give.",
    ),
    Experiment(
        "Pump faults",
        (
            (_BLOCKED, "20% less insulin: D+ and E+", _some("D+ E+")),
            (Arm(scenario="coarse-pump"), "coarse: more spread, around 110", _spreads),
            (replace(_BLOCKED, reading="capped"), "20% less insulin: D+ and E+", _some("D+ E+")),
        ),
        "Feedback hides the blockage: the policy asks for about a fifth more insulin, and glucose "
        "hardly moves. D+ and E+ need a loop that cannot make the loss up, such as one that is "
        "capped at twice basal.",
    ),
)


class Days:
    """Each arm's simulated days, made when first needed."""

    def __init__(self, runs: int = RUNS, seed: int = 0) -> None:
        self.runs, self._first_seed = runs, 2 * runs * seed
        self._traces = cache(self._simulate)

    def _simulate(self, arm: Arm, skipped: int) -> list[Trace]:
        return [arm.run(self._first_seed + skipped + run) for run in range(self.runs)]

    def grid(self, arm: Arm) -> Grid:
        # Other seeds than the arm's, or the nominal arm would lie on the diagonal by construction.
        both = self._traces(Arm(reading=arm.nominal.reading), self.runs), self._traces(arm, 0)
        specified, observed = (np.concatenate([t.sensor_mgdl for t in each]) for each in both)
        appearance = np.concatenate([carb_appearance(trace.carbs_g) for trace in both[1]])
        return Grid(STEP_S * np.arange(float(len(observed))), specified, observed, appearance)

    def agrees(self, arm: Arm, claim: Test) -> bool:
        return claim(self.grid(arm), self.grid(arm.nominal))

    def compared(self, arm: Arm, words: str, claim: Claim) -> dict[str, Any]:
        grid, rates = self.grid(arm), [trace.basal_u_per_h for trace in self._traces(arm, 0)]
        return {
            "label": arm.label,
            **vars(arm),
            "zones_percent": grid.shares(),
            "mean_mgdl": float(grid.observed_mgdl.mean()),
            "sd_mgdl": float(grid.observed_mgdl.std()),
            "insulin_u_per_day": float(24 * np.mean(rates)),
            "paper": words,
            "agrees": claim and self.agrees(arm, claim),
        }
