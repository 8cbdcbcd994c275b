"""A trial's offline report."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from doseguard_host import report
from doseguard_host.report import Axis, Chart, Html, Tone
from doseguard_host.sim.control import START
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.outcomes import POOLED
from doseguard_host.trials.tables import Table, number, trial_table, with_interval

Results = Mapping[str, Any]

_TONES: tuple[Tone, ...] = ("grey", "amber", "blue", "green", "violet", "pink", "teal", "ink")
SHOWN_STEPS = 3 * 288
_METHOD = (
    "Every arm meets the same people, meals and sensor noise. Outcomes are scored on true glucose, "
    "and nobody treats a low. Brackets hold 95% confidence intervals over people. "
    "These are simulated people: nothing here shows a benefit to a real one."
)


def html_table(table: Table) -> Html:
    rows = ([None if cell == "-" else cell for cell in row] for row in table.rows)
    return report.table(table.heading, rows)


def runs_chart(traces: Mapping[str, Trace], label: str, shaded: range | None = None) -> Html:
    """True glucose under each arm, with some steps shaded as the fault's."""
    glucose = {arm: trace.true_mgdl[:SHOWN_STEPS] for arm, trace in traces.items()}
    steps = len(next(iter(glucose.values())))
    time_s = START.timestamp() + 60.0 * STEP_MIN * np.arange(steps + 1)
    assert START.tzinfo
    axis = Axis.time(time_s[0], time_s[-1], START.tzinfo)
    chart = report.glucose_chart(axis, "mg/dL", label, max(map(np.max, glucose.values())))
    if shaded:
        span_s = time_s[shaded.start], time_s[min(shaded.stop, steps)]
        chart.shade(span_s, (-np.inf, np.inf), "violet", "fault")
    for (arm, mgdl), tone in zip(glucose.items(), cycle(_TONES)):
        chart.line(time_s[:-1], mgdl, tone, arm)
    return chart.html()


def trial_report(results: Results, shown: Mapping[str, tuple[str, Mapping[str, Trace]]]) -> Html:
    """`shown` has, for each scenario, a person and their traces."""
    trial, groups = results["trial"], results["groups"]
    sections = [
        _scenario(results, scenario, shown.get(scenario))
        for scenario in dict.fromkeys(group["scenario"] for group in groups)
    ]
    changes = ", ".join(f"{key} = {value}" for key, value in trial["overrides"])
    subtitle = (
        f"{len(trial['people'])} simulated people, {trial['days']} days, controller "
        f"{trial['controller']}, {trial['sensor']} sensor, {_seeds(trial['seeds'])}"
        + (f", with {changes}" if changes else "")
    )
    method = report.section("Method", report.tag("p", _METHOD))
    return report.page("Virtual trial", _tiles(groups[-1]), sections, method, subtitle=subtitle)


def _seeds(seeds: Sequence[int]) -> str:
    return f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"


def _tiles(group: Results) -> Html:
    def tile(arm: str, figures: Results) -> Html:
        in_range, low = (figures["mean"][f"{k}_percent"]["value"] for k in ("in_range", "below_70"))
        change = figures.get("change", {}).get("in_range_percent")
        detail = f"{number(low, 2)}% below 70"
        detail += f"; in range {with_interval(change, sign='+')}" if change else ""
        return report.tile(arm, f"{number(in_range)}% in range", detail)

    return report.tiles(*(tile(arm, figures) for arm, figures in group["arms"].items()))


def _scenario(
    results: Results, scenario: str, shown: tuple[str, Mapping[str, Trace]] | None
) -> Html:
    tables = (trial_table(group) for group in results["groups"] if group["scenario"] == scenario)
    body = [[report.tag("h3", table.title), html_table(table)] for table in tables]
    if shown is None:
        return report.section("All scenarios together" if scenario == POOLED else scenario, body)
    person, traces = shown
    runs = [run for run in results["runs"] if run["scenario"] == scenario]
    title = f"{person}, who spent longest below 70 in the first arm"
    return report.section(
        f"Scenario: {scenario}",
        report.columns(
            _by_run(runs, "in_range_percent", "% of time in range"),
            _by_run(runs, "below_70_percent", "% of time below 70"),
        ),
        body,
        report.tag("h3", title),
        runs_chart(traces, title),
    )


def _by_run(runs: Iterable[Results], measure: str, title: str) -> Html:
    """Every run as a dot, in order under the first arm, so that no mean hides anybody."""
    by_arm: dict[str, list[float]] = {}
    for run in runs:
        by_arm.setdefault(run["arm"], []).append(run[measure])
    values = np.array(list(by_arm.values()))
    order = np.argsort(values[0], kind="stable")
    x_axis = Axis(-0.5, len(order) - 0.5, title=f"each run, sorted by {next(iter(by_arm))}")
    chart = Chart(x_axis, Axis.fit(values, title, zero=measure != "in_range_percent"), title)
    for arm, arm_values, tone in zip(by_arm, values, cycle(_TONES)):
        chart.dots(np.arange(len(order)), arm_values[order], tone, arm)
    return chart.html()
