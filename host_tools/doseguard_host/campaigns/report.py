"""A campaign's offline report."""

from doseguard_host import report
from doseguard_host.campaigns import tables
from doseguard_host.campaigns.campaign import GUARDS, Campaign
from doseguard_host.campaigns.results import Harm
from doseguard_host.campaigns.store import Store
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


def campaign_report(campaign: Campaign, store: Store, results: Results) -> Html:
    plan = campaign.plan
    guards = [monitor for monitor in campaign.monitors if monitor in GUARDS]
    others = (tables.detection_table(results, unit) for unit in ("by_sample_1h", "by_run"))
    return report.page(
        "Fault campaign",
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
        _worst_runs(campaign, store, guards),
        subtitle=f"{len(campaign.people)} simulated people, controller {plan.controller}, "
        f"{plan.sensor} sensor, {plan.faults} faults, seed {plan.seed}",
    )


def _tile(name: str, monitor: Results) -> Html:
    recovered, new = monitor["recovered_percent"], monitor["new_hazards_percent"]
    value = recovered and f"{recovered['value']:.0f}% recovered"
    return report.tile(name, value, f"new hazards in {with_interval(new)}% of runs")


def _worst_runs(campaign: Campaign, store: Store, guards: list[str]) -> Html | None:
    harms = {run: Harm.of(store.trace(UNGUARDED, run), run) for run in campaign.scored()}
    charts = []
    for kind, cause in (("low", "too much insulin"), ("high", "too little insulin")):
        runs = [run for run, harm in harms.items() if getattr(harm, kind) and not harm.early]
        run = max(runs, key=lambda run: harms[run].risk, default=None)
        if run is None or run.fault is None:
            continue
        traces = {UNGUARDED: store.trace(UNGUARDED, run)}
        traces |= {name: store.trace(campaign.arms[name][1].key, run) for name in guards}
        title = f"The worst of {cause}: {run.person}, {run.fault.name}"
        charts += [report.tag("h3", title), runs_chart(traces, title, run.steps)]
    return report.section("The worst unguarded runs", charts) if charts else None
