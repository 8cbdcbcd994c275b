"""A trial's offline report."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from doseguard_host import report
from doseguard_host.report import Axis, Chart, Html, Tone
from doseguard_host.sim.control import START
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.tables import Table, failures_text, number, trial_table, with_interval

Results = Mapping[str, Any]


class Shown(NamedTuple):
    person: str
    traces: Mapping[str, Trace]
    """By arm."""
    timeline: tuple[str, report.Timeline] | None
    """An arm with a guard, and its decisions."""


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
    steps = max(map(len, glucose.values()))
    time_s = START.timestamp() + 60.0 * STEP_MIN * np.arange(steps + 1)
    assert START.tzinfo
    axis = Axis.time(time_s[0], time_s[-1], START.tzinfo)
    chart = report.glucose_chart(axis, "mg/dL", label, np.concatenate([*glucose.values()]).max())
    if shaded:
        span_s = time_s[shaded.start], time_s[min(shaded.stop, steps)]
        chart.shade(span_s, (-np.inf, np.inf), "violet", "fault")
    for (arm, mgdl), tone in zip(glucose.items(), cycle(_TONES)):
        chart.line(time_s[: len(mgdl)], mgdl, tone, arm)
    return chart.html()


def trial_report(results: Results, shown: Mapping[tuple[str, str], Shown]) -> Html:
    """`shown` has an entry for each controller and scenario."""
    trial, groups = results["trial"], results["groups"]
    several = len(trial["controllers"]) > 1
    sections = [
        _scenario(results, *key, shown.get(key))
        for key in dict.fromkeys((group["controller"], group["scenario"]) for group in groups)
    ]
    overall = {group["controller"]: group for group in groups}
    tiles = [_tiles(group, f"{name}, " if several else "") for name, group in overall.items()]
    changes = ", ".join(f"{key} = {value}" for key, value in trial["overrides"])
    people, days = len(trial["people"]), trial["days"]
    subtitle = (
        f"{people} simulated {'person' if people == 1 else 'people'}, "
        f"{days} {'day' if days == 1 else 'days'}, controller "
        f"{' and '.join(trial['controllers'])}, {trial['sensor']} sensor, {_seeds(trial['seeds'])}"
        + (f", with {changes}" if changes else "")
    )
    lines = failures_text(results["runs"]).splitlines()
    failed = report.section("Failed runs", (report.tag("p", x) for x in lines)) if lines else None
    method = report.section("Method", report.tag("p", _METHOD))
    return report.page("Virtual trial", tiles, failed, sections, method, subtitle=subtitle)


def _seeds(seeds: Sequence[int]) -> str:
    return f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"


def _tiles(group: Results, prefix: str) -> Html:
    def tile(arm: str, figures: Results) -> Html:
        in_range, low = (figures["mean"][f"{k}_percent"]["value"] for k in ("in_range", "below_70"))
        change = figures.get("change", {}).get("in_range_percent")
        detail = f"{number(low, 2)}% below 70"
        detail += f"; in range {with_interval(change, sign='+')}" if change else ""
        return report.tile(prefix + arm, f"{number(in_range)}% in range", detail)

    return report.tiles(*(tile(arm, figures) for arm, figures in group["arms"].items()))


def _scenario(results: Results, controller: str, scenario: str, shown: Shown | None) -> Html:
    groups, runs = (
        [x for x in results[key] if (x["controller"], x["scenario"]) == (controller, scenario)]
        for key in ("groups", "runs")
    )
    body = [[report.tag("h3", t.title), html_table(t)] for t in map(trial_table, groups)]
    whose = f" ({controller})" if len(results["trial"]["controllers"]) > 1 else ""
    if shown is None:
        return report.section(f"All scenarios together{whose}", body)
    person, traces, guarded = shown
    title = f"{person}, who spent longest below 70 in the first arm"
    return report.section(
        f"Scenario: {scenario}{whose}",
        report.columns(
            _by_run(runs, "in_range_percent", "% of time in range"),
            _by_run(runs, "below_70_percent", "% of time below 70"),
        ),
        body,
        report.tag("h3", title),
        runs_chart(traces, title),
        guarded and _timeline(*guarded),
    )


def _timeline(arm: str, timeline: report.Timeline) -> list[Html]:
    return [
        report.tag("h3", f"What {arm} did in that run, by the sensor's readings"),
        report.summary_tiles(timeline.account().totals(), "mg/dL"),
        report.render_timeline(timeline),
    ]


def _by_run(runs: Iterable[Results], measure: str, title: str) -> Html:
    """Every run as a dot, in order under the first arm, so that no mean hides anybody."""
    by_arm: dict[str, list[float]] = {}
    for run in runs:
        by_arm.setdefault(run["arm"], []).append(run[measure])
    values = np.array(list(by_arm.values()), dtype=np.float64)
    values = values[:, np.isfinite(values).all(axis=0)]
    order = np.argsort(values[0], kind="stable")
    x_axis = Axis(-0.5, len(order) - 0.5, title=f"each run, sorted by {next(iter(by_arm))}")
    chart = Chart(x_axis, Axis.fit(values, title, zero=measure != "in_range_percent"), title)
    for arm, arm_values, tone in zip(by_arm, values, cycle(_TONES)):
        chart.dots(np.arange(len(order)), arm_values[order], tone, arm)
    return chart.html()
