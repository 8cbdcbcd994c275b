"""The tables of a person's pages, newest first, with links into their timeline."""

from collections.abc import Sequence
from datetime import date

from doseguard.basics.units import MINUTE_S
from doseguard.wearer.words import span_text
from doseguard_host.account import Account
from doseguard_host.errorgrid.grid import Excursion
from doseguard_host.report import figures, range_bar
from doseguard_host.report.timeline_view import night_s
from doseguard_host.report.wording import local
from doseguard_host.server.web.span import Span
from doseguard_models.document import Link, Number, Table, join, tag


def days(account: Account, span: Span, units: str) -> Table:
    rows = []
    for day in figures.days_of(account, span.zone):
        sums, href = day.account.totals(), _timeline(span, day.date)
        glucose, (from_s, to_s) = sums.glucose, night_s(day.date, span.zone)
        night = f"{href}#from={from_s:.0f}&to={to_s:.0f}"
        link = tag("a", "night", href=night, aria_label=f"The night to {day.name}")
        insulin = (figures.insulin_text(sums) or "–") + "*" * figures.basal_has_gaps(sums)
        rows.append(
            {
                "Day": join(tag("a", day.name, href=href), " ", tag("small", link)),
                "Ranges": range_bar(glucose, units, with_legend=False),
                "In range": Number(glucose.in_range_percent if glucose else None, 1, "%"),
                "Mean": Number.glucose(glucose.mean_mgdl if glucose else None, units),
                "Lowest": Number.glucose(min(day.account.readings.values, default=None), units),
                "Insulin": tag("span", insulin, title=figures.insulin_detail(sums)),
                "Carbs": Number(sums.carbs_g or None, 0, "g"),
                "Interventions": sums.made.total(),
                "Would have": sums.would.total(),
            }
        )
    in_shadow = any(row["Would have"] for row in rows)
    return Table("", list(rows[0])[: None if in_shadow else -1] if rows else [], rows[::-1])


def excursions(found: Sequence[tuple[Excursion, str]], span: Span, units: str) -> Table:
    rows = []
    for each, cause in reversed(found):
        start = local(each.start_s, span.zone)
        link = Link(f"{start:%F %R}", f"{_timeline(span, start.date())}#at={each.start_s:.0f}")
        lasted, worst = span_text(each.minutes * MINUTE_S), Number.glucose(each.worst_mgdl, units)
        rows.append([link, lasted, each.worst_zone, worst, cause])
    return Table("", ["From", "For", "Worst zone", "Extreme", "Likely cause"], rows)


def _timeline(span: Span, day: date) -> str:
    return f"/people/{span.person.id}/timeline?from={day}&to={day}"
