"""A trial's charts, for its page and for its figures."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from doseguard_host.report.glucose import EVERYWHERE, true_glucose_chart
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.trial import Run, Trial
from doseguard_models.document import Axis, Beside, Chart, Section, Tone

Row = Mapping[str, Any]

_TONES: tuple[Tone, ...] = ("grey", "blue", "amber", "green", "pink", "red", "sky", "violet")
_MEASURES = {"in_range_percent": "Time in 70–180, %", "below_70_percent": "Time below 70, %"}


def tones(names: Iterable[str]) -> dict[str, Tone]:
    return dict(zip(names, cycle(_TONES)))


def trial_figure(trial: Trial, traces: Mapping[Run, Trace], rows: Sequence[Row]) -> Section:
    """Only the runs in `traces` are drawn. `rows` has every run, in the trial's order."""
    hours = np.arange(STEPS_PER_DAY) / STEPS_PER_HOUR
    days: dict[tuple[str, str], list[Any]] = {}
    for run, trace in traces.items():
        days.setdefault((run.controller, run.arm), []).extend(
            trace.true_mgdl.reshape(-1, len(hours))
        )
    levels = {key: np.percentile(own, [10, 50, 90], axis=0) for key, own in days.items()}
    x, charts = Axis(0, 24, [(h, str(h)) for h in range(0, 25, 6)], "Hour of the day"), []
    for name in trial.controllers:
        failed = sum(bool(row["error"]) for row in rows if row["controller"] == name)
        label = name + f" ({failed} of its runs failed)" * bool(failed)
        charts.append(chart := true_glucose_chart(x, label, list(levels.values())))
        for arm, tone in tones(trial.arms).items():
            if (name, arm) in levels:
                low, median, high = levels[name, arm]
                chart.band(hours, low, high, tone)
                chart.line(hours, median, tone, arm)
    drawn = [row for run, row in zip(trial.runs(), rows, strict=True) if run in traces]
    together = f", in {len(trial.scenarios)} scenarios together" * (len(trial.scenarios) > 1)
    title = f"True glucose: the median, and 10 to 90% of days{together}"
    return Section(title, Beside(charts), each_run(drawn))


def each_run(rows: Sequence[Row]) -> Beside:
    """Every run as a dot, so that no mean hides anybody."""
    names, arms = (list(dict.fromkeys(row[key] for row in rows)) for key in ("controller", "arm"))
    x, charts = Axis.names(names, "A dot for each run, and a line for the mean"), []
    for measure, title in _MEASURES.items():
        values = np.array([row[measure] for row in rows], dtype=np.float64)
        y = Axis.fit(values, title, zero=measure != "in_range_percent")
        charts.append(chart := Chart(x, y, title))
        for index, (arm, tone) in enumerate(tones(arms).items()):
            width, own = 0.8 / len(arms), np.array([row["arm"] == arm for row in rows])
            for place, name in enumerate(names):
                found = values[
                    own & [row["controller"] == name for row in rows] & ~np.isnan(values)
                ]
                start = place - 0.4 + width * (index + 0.15)
                across = start + 0.7 * width * (np.arange(len(found)) + 0.5) / max(len(found), 1)
                chart.dots(across, found, tone, "" if place else arm)
                if len(found):
                    chart.line([start, start + 0.7 * width], found.mean(), tone)
    return Beside(charts)


def one_run(traces: Mapping[str, Trace], title: str, shaded: range | None = None) -> Section:
    """Glucose and insulin under each arm, with some steps shaded as the fault's."""
    every = list(traces.values())
    eaten_g = max((trace.eaten_g for trace in every), key=len)
    hours = np.arange(len(eaten_g) + 1) / STEPS_PER_HOUR
    x = Axis(0, max(hours[-1], 1), title="Hours")
    mgdl, rates, asked_u = (
        np.concatenate([getattr(trace, name) for trace in every])
        for name in ("true_mgdl", "basal_u_per_h", "proposed_bolus_u")
    )
    glucose = true_glucose_chart(x, "True glucose", mgdl)
    basal = Chart(x, Axis.fit(rates, "Basal, U/h"), "Basal", 80)
    most_u = max(trace.bolus_u.max(initial=asked_u.max(initial=0)) for trace in every)
    bolus = Chart(x, Axis.fit([most_u], "Bolus, U"), "Boluses: a stem as asked, a dot as given", 80)
    if shaded:
        glucose.shade(
            tuple(np.array([shaded.start, shaded.stop]) / STEPS_PER_HOUR),
            EVERYWHERE,
            "violet",
            "fault",
        )
    for (arm, trace), tone in zip(traces.items(), tones(traces).values(), strict=True):
        steps, asked, given = len(trace.true_mgdl), trace.proposed_bolus_u, trace.bolus_u
        glucose.line(hours[:steps], trace.true_mgdl, tone, arm)
        basal.steps(hours[: steps + 1], trace.basal_u_per_h, tone)
        bolus.stems(hours[:steps][asked > 0], asked[asked > 0], tone)
        bolus.dots(hours[:steps][given > 0], given[given > 0], tone)
    glucose.dots(hours[:-1][eaten_g > 0], glucose.y.low + 6, "ink", "meal")
    return Section(title, glucose, basal, bolus)
