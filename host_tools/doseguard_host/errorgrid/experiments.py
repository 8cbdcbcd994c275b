"""The paper's experiments. As there, x is the nominal optimal loop, run on the same meals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doseguard.loopwatch.states import carb_appearance
from doseguard.progress import progress
from doseguard.units import MGDL_PER_MMOL, STEP_S
from doseguard_host.errorgrid.bench import Bench
from doseguard_host.errorgrid.grid import Grid
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.trace import Trace

RUNS = 10
#: Other ways to read the paper, which show where a difference from it comes from.
READINGS: dict[str, dict[str, float]] = {
    "": {},
    "kC per mg/dL": {"gain": 20 * MGDL_PER_MMOL},
    "σ per √min": {"variability": 0.5 * 60**0.5},
    "no feedback": {"gain": 0.0},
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
        bench = Bench(
            make_course(self.person, 1, seed, self.scenario), self.controller, self.sensor
        )
        bench.adjust(**READINGS[self.reading])
        return bench.run()

    @property
    def label(self) -> str:
        fault = self.scenario if self.scenario != "paper-meals" else ""
        return ", ".join(filter(None, (self.controller, fault, self.reading)))

    @property
    def nominal(self) -> "Arm":
        return Arm(self.controller.removesuffix("-20").removesuffix("-5"))


Shares = dict[str, float]
Test = Callable[[Shares, Shares], bool]
"""The paper's words as a test, on an arm's shares and on those of its controller with no fault."""
Claim = Test | None


def _in(shares: Shares, zones: str) -> float:
    return sum(shares[zone] for zone in zones.split())


def _some(zones: str) -> Test:
    return lambda shares, _: _in(shares, zones) >= 0.5


def _mostly(zones: str) -> Test:
    return lambda shares, _: _in(shares, zones) > 50


def _more(zones: str) -> Test:
    return lambda shares, nominal: _in(shares, zones) >= _in(nominal, zones) + 1


_BELOW, _ABOVE = "C- E- F-", "B+ C+ D+ E+ F+"
_NOT_A = f"{_BELOW} {_ABOVE}"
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
        (Arm(f"{controller}-5"), "points rise into the high zones", _more(_ABOVE)),
    )


_VARIABLE = Arm(person="lehmann-variable")
_WILD = replace(_VARIABLE, reading="σ per √min")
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
        "We read kC per mmol/L, and a gain of 20 is then simply tighter control. In the printed "
        "unit, per mg/dL, it does fall below A, but so do the gains of 12 and 5.",
    ),
    Experiment(
        "Fuzzy-PID, gain 20 and 5",
        _gains("fuzzy-pid"),
        "The paper does not give its fuzzy sets. Ours cut insulin below 110 mg/dL, more sharply at "
        "a higher gain, and insulin that enters plasma is gone too soon to overshoot.",
    ),
    Experiment(
        "Variability σ = 0.50",
        (
            *_with(
                _VARIABLE,
                (
                    "less in A, none in E- or F-",
                    lambda shares, usual: _more(_NOT_A)(shares, usual) and not _in(shares, "E- F-"),
                ),
                ("less in A, some in E- or F-", _some("E- F-")),
                ("less in A, several in D+", _some("D+")),
            ),
            (replace(_WILD, controller="paper-pid"), "some in E- or F-", _some("E- F-")),
        ),
        "The paper gives σ no unit. Per √hour it moves glucose 9 mg/dL in an hour, which feedback "
        "absorbs. Per √minute the PID reaches E- and F- as reported, but so does every controller.",
    ),
    Experiment(
        "Calibration error ξ = 10%",
        _with(
            Arm(sensor="miscalibrated"),
            ("mostly in A and B+", _mostly("A B+")),
            ("mostly in D+", _mostly("D+")),
            ("many in C+, a few in D+", _some("D+")),
        ),
        "An error of zero mean spreads the readings but cannot hold them high: each controller "
        "steers the reading itself. Neither unit of kC puts the PID in D+, so the paper's must "
        "differ in some way that its text does not give.",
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
        "shift the mean, so as with the calibration error the PID does not reach D+.",
    ),
    Experiment(
        "Pump faults",
        (
            (_BLOCKED, "20% less insulin: D+ and E+", _some("D+ E+")),
            (Arm(scenario="coarse-pump"), "coarse: more spread, around 110", _more(_NOT_A)),
            (
                replace(_BLOCKED, controller="paper-pid", reading="no feedback"),
                "20% less insulin: D+ and E+",
                _some("D+ E+"),
            ),
        ),
        "Feedback hides the blockage: the policy asks for about a fifth more insulin, and glucose "
        "hardly moves. D+ and E+ need a loop that does not make the loss up. With no feedback at "
        "all they are reached, though the meals alone then do that too.",
    ),
)


def run_arms(runs: int = RUNS) -> dict[Arm, tuple[Grid, float]]:
    """Each arm's grid over all its days, and its insulin in U a day."""
    # Other seeds than the arms', or the nominal arm would lie on the diagonal by construction.
    specified = np.concatenate([Arm().run(runs + seed).sensor_mgdl for seed in range(runs)])
    time_s = STEP_S * np.arange(len(specified), dtype=np.float64)
    results = {}
    for arm in progress([arm for e in EXPERIMENTS for arm, _, _ in e.arms], "experiments"):
        traces = [arm.run(seed) for seed in range(runs)]
        observed = np.concatenate([trace.sensor_mgdl for trace in traces])
        appearance = np.concatenate([carb_appearance(trace.carbs_g) for trace in traces])
        grid = Grid(time_s, specified, observed, appearance)
        results[arm] = grid, float(24 * np.mean([trace.basal_u_per_h for trace in traces]))
    return results


def compare(results: dict[Arm, tuple[Grid, float]]) -> list[dict[str, Any]]:
    def row(arm: Arm, words: str, claim: Claim) -> dict[str, Any]:
        grid, insulin_u = results[arm]
        return {
            "label": arm.label,
            **vars(arm),
            "zones_percent": grid.shares(),
            "mean_mgdl": float(grid.observed_mgdl.mean()),
            "sd_mgdl": float(grid.observed_mgdl.std()),
            "insulin_u_per_day": insulin_u,
            "paper": words,
            "agrees": claim and bool(claim(grid.shares(), results[arm.nominal][0].shares())),
        }

    return [
        {"title": e.title, "arms": [row(*arm) for arm in e.arms], "remark": e.remark}
        for e in EXPERIMENTS
    ]
