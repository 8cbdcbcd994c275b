"""Runs a case, and judges its requirements at the run's start."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite
from typing import Any, Literal, NamedTuple

import numpy as np

from doseguard.errors import InputError
from doseguard.monitors import StlMonitor
from doseguard.monitors.formula import Formula
from doseguard.monitors.parameters import Bindings
from doseguard_host.cases.case import Case, Requirement
from doseguard_host.cases.playing import Played, play
from doseguard_host.cases.signals import locate
from doseguard_host.policy import compile_pack
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.trace import Trace

NEVER_WORSE = (
    "lowest_true_glucose >= 54 or lowest_true_glucose >= "
    "max(plain_rule_lowest_true_glucose, unguarded_lowest_true_glucose) - 5"
)
# A signal of an arm that has not run is a flowpipe this wide.
_ANYTHING = 1e9


class Judged(NamedTuple):
    verdict: Literal["pass", "fail", "not_checked"]
    robustness: float | None = None
    cause: str | None = None
    """Why it could not be checked."""

    @property
    def word(self) -> str:
        return self.verdict.replace("_", " ")

    def detail(self) -> str:
        return self.cause or f"robustness {self.robustness:.4g}"


class Extremes(NamedTuple):
    lowest_mgdl: float
    lowest_after_min: float
    highest_mgdl: float

    @classmethod
    def of(cls, trace: Trace) -> "Extremes":
        mgdl = trace.true_mgdl.round(1)
        return cls(float(mgdl.min()), int(mgdl.argmin()) * STEP_MIN, float(mgdl.max()))


@dataclass(frozen=True)
class Outcome:
    requirements: tuple[Judged, ...]
    arms: dict[str, Extremes]
    """Of true glucose, in each arm that ran to its end."""

    @classmethod
    def lost(cls, case: Case, cause: str) -> "Outcome":
        return cls(tuple(Judged("not_checked", cause=cause) for _ in case.requirements), {})


@lru_cache(maxsize=256)
def monitor_of(formula: str) -> StlMonitor:
    pack = compile_pack(formula, "require")
    if len(pack.policies) != 1 or pack.policies[0].every_step:
        raise InputError("a requirement is one formula, such as always (true_glucose > 54)")
    return StlMonitor(pack)


@lru_cache(maxsize=256)
def formula_of(require: str) -> Formula:
    pack = compile_pack(require, "require")
    return Bindings(pack.parameters).expand(pack.policies[0].formula)


def _needed(node: Formula, *, holds: bool) -> float:
    """How long a run must be to show that a formula holds, or that it does not.

    A monitor cuts each window at the run's end, so ten hours of `always` would pass on four.
    """
    match node:
        case ["not", inner]:
            return _needed(inner, holds=not holds)
        case ["and" | "or" as joint, *parts]:
            of_parts = [_needed(part, holds=holds) for part in parts]
            return max(of_parts) if (joint == "and") == holds else min(of_parts)
        case ["always" | "eventually" | "until" as window, start, end, *_, inner]:
            is_throughout = (window == "always") == holds and end is not None
            return float(end if is_throughout else start) + _needed(inner, holds=holds)
    return 0.0


def arms_read(requirement: Requirement, case: Case) -> list[str]:
    """The case's own arm first. It raises any mistake in the formula."""
    signals = monitor_of(requirement.require).signals
    return list(dict.fromkeys([case.arm, *(locate(signal, case)[0] for signal in signals)]))


def judge(case: Case, runs: dict[str, Played] | None = None, sparing: bool = False) -> Outcome:
    """`runs` gets each arm's run. If `sparing`, no arm runs that could not turn a pass into a
    failure, and the robustness of a pass is then the least that it could be.
    """
    runs = {} if runs is None else runs
    judged = tuple(_judged(each, case, runs, sparing) for each in case.requirements)
    whole = {arm: Extremes.of(run.trace) for arm, run in runs.items() if not run.error}
    return Outcome(judged, whole)


def _judged(requirement: Requirement, case: Case, runs: dict[str, Played], sparing: bool) -> Judged:
    read = {}
    for arm in arms_read(requirement, case):
        if arm not in runs:
            runs[arm] = play(case, arm)
        if runs[arm].error:
            return Judged("not_checked", cause=runs[arm].error)
        read[arm] = runs[arm]
        judged = judge_runs(requirement.require, case, read)
        if sparing and judged.verdict == "pass":
            break
    return judged


def judge_runs(formula: str, case: Case, runs: Mapping[str, Played]) -> Judged:
    monitor, steps = monitor_of(formula), len(runs[case.arm].trace.true_mgdl)
    anything = np.full(steps, _ANYTHING)
    signals: dict[str, Any] = {}
    for signal in monitor.signals:
        arm, name = locate(signal, case)
        signals[signal] = runs[arm].signal(name) if arm in runs else (-anything, anything)
    robustness = monitor.check(signals, np.arange(steps) * STEP_MIN)[0]
    if not isfinite(robustness.low) or robustness.strong != robustness.weak:
        return Judged("not_checked", cause="nothing within the run decides it")
    needed_min, run_min = _needed(formula_of(formula), holds=True), steps * STEP_MIN
    if robustness.strong and needed_min > run_min:
        return Judged(
            "not_checked", cause=f"it needs {needed_min:g} min, and the run has {run_min}"
        )
    return Judged("pass" if robustness.strong else "fail", robustness.low)
