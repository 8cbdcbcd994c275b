"""A campaign's offline report."""

from collections.abc import Sequence

from doseguard_host import report
from doseguard_host.campaigns import tables
from doseguard_host.campaigns.campaign import GUARDS, Finished
from doseguard_host.campaigns.outcomes import Harm
from doseguard_host.campaigns.tables import Results
from doseguard_host.report import Html
from doseguard_host.trials.arms import UNGUARDED
from doseguard_host.trials.report import html_table, runs_chart
from doseguard_host.trials.tables import with_interval

_DETECTION = (
    "Each monitor watches the unguarded runs. A sample is positive if a hazard follows within the "
    "tolerance. Reaction is the median time from the first alert after the fault to the hazard. "
    "Whatever learns is scored on folds that it did not see. Brackets hold 95% intervals."
)
_MITIGATION = (
    "Each monitor acts in a run of its own, with the same fault and noise. A run is recovered if "
    "it has no hazard of either kind. A new hazard is one in a run that had none unguarded."
)


def campaign_report(parts: Sequence[tuple[Finished, Results]]) -> Html:
    """There is a part for each controller."""
    campaign = parts[0][0].campaign
    plan, names = campaign.plan, [str(finished.campaign.plan.controller) for finished, _ in parts]
    body = [
        [report.tag("h1", name) if len(parts) > 1 else None, _sections(*part)]
        for name, part in zip(names, parts, strict=True)
    ]
    subtitle = (
        f"{len(campaign.people)} simulated people, controller {' and '.join(names)}, "
        f"{plan.sensor} sensor, {plan.faults} faults, seed {plan.seed}"
    )
    return report.page("Fault campaign", body, subtitle=subtitle)


def _sections(finished: Finished, results: Results) -> list[Html | None]:
    campaign = finished.campaign
    guards = [monitor for monitor in campaign.monitors if monitor in GUARDS]
    others = (tables.detection_table(results, unit) for unit in ("by_sample_1h", "by_run"))
    return [
        report.tiles(*(_tile(name, results["monitors"][name]) for name in guards)),
        report.section("Hazards", report.tag("p", tables.headline(results))),
        report.section(
            "Mitigation", html_table(tables.mitigation_table(results)), intro=_MITIGATION
        ),
        report.section(
            "Detection within 3 h",
            html_table(tables.detection_table(results)),
            (
                report.disclosure(table.title, html_table(table))
                for table in (*others, tables.person_table(results))
            ),
            intro=_DETECTION,
        ),
        report.section("By fault", html_table(tables.fault_table(results, guards))),
        _worst_runs(finished, guards),
    ]


def _tile(name: str, monitor: Results) -> Html:
    recovered, new = monitor["recovered_percent"], monitor["new_hazards_percent"]
    value = recovered and f"{recovered['value']:.0f}% recovered"
    return report.tile(name, value, f"new hazards in {with_interval(new)}% of runs")


def _worst_runs(finished: Finished, guards: list[str]) -> Html | None:
    harms = {run: Harm.of(finished.trace(UNGUARDED, run), run) for run in finished.scored}
    charts = []
    for kind, cause in (("low", "too much insulin"), ("high", "too little insulin")):
        runs = [run for run, harm in harms.items() if getattr(harm, kind) and not harm.early]
        run = max(runs, key=lambda run: harms[run].risk, default=None)
        if run is None or run.fault is None:
            continue
        traces = {UNGUARDED: finished.trace(UNGUARDED, run)}
        traces |= {name: finished.acted(name, run) for name in guards}
        title = f"The worst of {cause}: {run.person}, {run.fault.name}"
        charts += [report.tag("h3", title), runs_chart(traces, title, run.steps)]
    return report.section("The worst unguarded runs", charts) if charts else None
