"""The timeline as HTML: linked charts, ways to move through them, and a list for each day."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

import numpy as np

from doseguard.basics.units import DAY_S, HOUR_S, STEP_S
from doseguard.decision import Decision
from doseguard.events import Event
from doseguard.profile import Profile
from doseguard_host.account import Account, Entries
from doseguard_host.report import figures, wording
from doseguard_host.report.day_list import DayList
from doseguard_host.report.figures import Day, day_name, midnight_s
from doseguard_host.report.glucose import range_bar
from doseguard_host.report.timeline import Forecasts
from doseguard_host.report.timeline_charts import TimelineCharts
from doseguard_models.document import Axis, Html, Link, tag, to_html
from doseguard_models.document.markup import json_data

NIGHT_HOURS = (22, 8)
_MOST_FORECASTS = 9000  # a month's, which is 1.3 MB
_STRAY_S = 60 * DAY_S  # a clock that was this far out would squeeze all else into one pixel
_OPEN_DAYS = 2
_NOTHING = tag("p", "Nothing has been recorded in this period.", class_="muted")
_LISTS = "Every intervention and alert, day by day"
_HINT = (
    "Click an intervention for its reason, or the glucose for the forecast as it stood then. "
    "Drag or pinch to zoom. Hold Shift and drag, or swipe, to move."
)


def night_s(morning: date, zone: tzinfo) -> tuple[float, float]:
    """The night that ends on a day."""
    start_h, end_h = NIGHT_HOURS
    return midnight_s(morning - timedelta(1), zone, start_h), midnight_s(morning, zone, end_h)


def with_nights_s(first: date, last: date, zone: tzinfo) -> tuple[float, float]:
    """Some days, with the whole of the nights at their ends."""
    return night_s(first, zone)[0], night_s(last + timedelta(1), zone)[1]


def link_to(words: str, start_s: float, end_s: float) -> Link:
    """It shows that span on the page's timeline."""
    return Link(words, f"#from={start_s:.0f}&to={end_s:.0f}")


def timeline_of(profile: Profile, steps: Iterable[tuple[Event, Decision]]) -> tuple[Account, Html]:
    """A guard's steps, for a report that works offline."""
    entries, forecasts = Entries(), Forecasts()
    entries.follow(profile)
    for event, decision in steps:
        entries.add(event, decision)
        forecasts.add(decision)
    account = Account.of_entries(entries)
    return account, TimelineView(account, profile.timezone, profile.units).offline(forecasts)


@dataclass(frozen=True)
class TimelineView:
    account: Account
    zone: tzinfo
    units: str

    def offline(self, forecasts: Forecasts) -> Html:
        """With every intervention's forecast, and as many of the others as stay light."""
        moments_s = self.account.moments_s()
        if not len(moments_s):
            return _NOTHING
        times_s = sorted(forecasts.by_second)
        kept_s: set[float] = {*times_s[:: len(times_s) // _MOST_FORECASTS + 1]}
        kept_s |= {each.start_s for each in self.account.interventions}
        kept = {time_s: forecasts.by_second[time_s] for time_s in times_s if time_s in kept_s}
        runs = np.split(moments_s, np.flatnonzero(np.diff(moments_s) > _STRAY_S) + 1)
        start_s, end_s = max(reversed(runs), key=len)[[0, -1]].tolist()
        view_s = start_s - STEP_S, max(end_s + STEP_S, start_s + HOUR_S)
        span_s = moments_s[0] - STEP_S, max(moments_s[-1] + STEP_S, view_s[1])
        extra = {"forecasts": kept, "view": view_s}
        return self._html(span_s, extra, None)

    def served(
        self,
        first: date,
        last: date,
        now_s: float,
        forecast_url: str,
        day_url: Callable[[date], str],
    ) -> Html:
        """A host's page asks for forecasts, and for a long span's lists, as it needs them.

        The account reaches into the nights on either side, whose days are not listed.
        """
        start_s, end_s = midnight_s(first, self.zone), midnight_s(last + timedelta(1), self.zone)
        moments_s = self.account.moments_s()
        if not ((start_s <= moments_s) & (moments_s < end_s)).any():
            return _NOTHING
        view_s = start_s, min(end_s, max(now_s, moments_s[-1]) + HOUR_S)
        extra = {"forecast_url": forecast_url, "view": view_s}
        span_s = with_nights_s(first, last, self.zone)
        return self._html(span_s, extra, day_url, (first, last))

    def _html(
        self,
        span_s: tuple[float, float],
        extra: Mapping[str, object],
        day_url: Callable[[date], str] | None,
        listed: tuple[date, date] = (date.min, date.max),
    ) -> Html:
        every_day = list(figures.days_of(self.account, self.zone))
        days = [day for day in every_day if listed[0] <= day.date <= listed[1]]
        charts = TimelineCharts(self.account, Axis.time(*span_s, self.zone), self.units)
        few = len(days) <= _OPEN_DAYS
        lists = (
            _unlisted(day, day_url(day.date))
            if day_url and day not in days
            else self._day(day, None if few or not day_url else day_url(day.date), few)
            for day in every_day
        )
        return tag(
            "div",
            json_data(extra),
            self._jumps(days),
            tag("p", _HINT, class_="muted hint"),
            tag(
                "div",
                tag("div", (to_html(chart) for chart in charts.all()), class_="linked"),
                tag("aside", hidden=True, aria_label="The chosen moment", aria_live="polite"),
                class_="stage",
            ),
            lists if few or day_url else tag("details", tag("summary", _LISTS), lists),
            class_="timeline",
        )

    def _jumps(self, days: list[Day]) -> Html:
        def choice(label: str, spans: Iterable[tuple[str, float, float]]) -> Html:
            options = [tag("option", name, value=f"{a:.0f} {b:.0f}") for name, a, b in spans]
            return tag("select", tag("option", label, value=""), options[::-1], aria_label=label)

        mornings = sorted({day.date + timedelta(later) for day in days for later in (0, 1)})
        nights = [(f"Night to {day_name(day)}", *night_s(day, self.zone)) for day in mornings]
        readings = self.account.readings
        steps = [("← Intervention", -1), ("Intervention →", 1)] * bool(self.account.interventions)
        return tag(
            "div",
            choice("Go to a night", (n for n in nights if readings.between(*n[1:]))),
            choice("Go to a day", ((day.name, day.start_s, day.end_s) for day in days)),
            (tag("button", label, type="button", data_step=step) for label, step in steps),
            class_="jumps",
        )

    def _day(self, day: Day, url: str | None, opened: bool) -> Html:
        totals = day.account.totals()
        glucose, insulin = totals.glucose, figures.insulin_text(totals)
        doses = [insulin, "basal unknown" if totals.basal_u is None else None]
        if totals.basal_u is not None and figures.basal_has_gaps(totals):
            doses[1] = "some basal unknown"
        doses.append(f"{totals.carbs_g:.0f} g" if totals.carbs_g else None)
        acts = figures.interventions_text(totals), wording.counted(len(day.account.alerts), "alert")
        summary = tag(
            "summary",
            tag("b", day.name),
            tag("span", range_bar(glucose, self.units, with_legend=False)),
            tag("span", f"{glucose.in_range_percent:.1f}% in range" if glucose else "no readings"),
            tag("span", ", ".join(filter(None, doses))),
            tag("span", ", ".join(acts), class_="muted"),
        )
        return tag(
            "details",
            summary,
            tag("div", None if url else DayList(day.account, self.zone, self.units).html()),
            class_="day",
            open=opened,
            data_start=f"{day.start_s:.0f}",
            data_end=f"{day.end_s:.0f}",
            data_url=url,
        )


def _unlisted(day: Day, url: str) -> Html:
    """Where the page's script finds the reasons of what is drawn of that day."""
    start = f"{day.start_s:.0f}"
    return tag("details", tag("div"), class_="day", hidden=True, data_start=start, data_url=url)
