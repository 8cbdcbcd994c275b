"""A replay's report. The person's own questions come first, and the forecast's scores last."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import Any

from doseguard.errors import InputError
from doseguard.profile.reader import usable_therapy
from doseguard.recording import Clock
from doseguard.recording.estimate import FIRST_DAYS
from doseguard_host.replay import days, questions
from doseguard_host.replay.comparison import Comparison
from doseguard_host.replay.result import Replay
from doseguard_host.replay.run import LEAD_IN_DAYS
from doseguard_host.report import daily_profile, range_bar, summary_tiles
from doseguard_host.report.agp import agp_report
from doseguard_host.report.figures import day_name
from doseguard_host.report.settings import THERAPY, settings_table
from doseguard_host.report.timeline_view import TimelineView
from doseguard_host.report.wording import action_name, alert_name, counted, in_units, listed, local
from doseguard_models.document import Beside, Details, Document, Note, Number, Section, Table

_PROFILE_NEEDS_DAYS = 3
_CHANGE = ("Time", "By", "Why", "Setting", "From", "To")
_SHADOW = "The guard only watched: every dose was given as recorded."


def replay_report(replay: Replay, compared_from: date | None, *, drawn: bool) -> Document:
    """The timeline is built only to be `drawn`. A terminal ends with a comparison's verdict."""
    figures, account, profile = replay.to_json(), replay.account, replay.profile
    changed = list(_comparisons(replay.comparison, profile.units)) if replay.comparison else []
    title = f"Replay of {replay.recording.name}"
    if replay.comparison and replay.comparison.exact and not drawn:
        return Document(title, changed, data=figures)
    view = TimelineView(account, profile.timezone, profile.units)
    return Document(
        title,
        drawn and changed,
        bool(account.readings)
        and [
            questions.when_was_i_low(replay),
            questions.would_it_have_helped(replay, figures["hypo"]["false_alerts_per_day"]),
            questions.what_would_it_cost(replay, figures["boluses"]),
        ],
        _totals(replay),
        bool(account.readings)
        and [
            days.day_by_day(replay),
            days.meal_curves(replay),
            days.two_periods(replay, compared_from),
        ],
        account.adverse_events and Section("Adverse events", _told(replay, account.adverse_events)),
        drawn
        and Section(
            "Timeline",
            _other_clock(replay),
            view.offline(replay.tally.forecasts),
            intro=_SHADOW if replay.is_hypothetical else None,
        ),
        _settings_and_data(replay),
        _scores(replay, figures),
        not drawn and changed,
        intro=f"{_span(replay)}. This describes what happened, and recommends no dose or setting.",
        data=figures,
    )


def agp_page(replay: Replay) -> Document:
    """The one-page AGP report of all the days that have readings."""
    if not replay.account.readings:
        raise InputError("an AGP report needs readings, and there are none", replay.recording.name)
    profile = replay.profile
    report = agp_report(replay.account, *replay.days, profile.timezone, profile.units, replay.now_s)
    return Document(replay.recording.name, report)


def _span(replay: Replay) -> str:
    if not (readings := replay.account.readings):
        return "There are no readings"
    first, last = map(day_name, replay.days)
    when = f"on {first}" if first == last else f"from {first} to {last}"
    share = replay.consensus["sensor_percent"]
    return f"{counted(len(readings), 'reading')} {when}, covering {share:.0f}% of the time"


def _gaps(replay: Replay) -> Note | None:
    if not (replay.parts and replay.days_without_readings):
        return None
    count = counted(replay.days_without_readings, "day")
    return Note(f"Nothing is judged on {count} with doses or meals but no readings.", warning=True)


def _other_clock(replay: Replay) -> Note | None:
    time_s, zone = replay.account.readings.time_s, replay.profile.timezone.key
    drawn = Clock.of_zone(zone, *replay.recording.span_s())
    if (drawn.local_s(time_s) == replay.clock.local_s(time_s)).all():
        return None
    return Note(
        "The file's clock changes, and it names no time zone. The timeline keeps one clock, so "
        "some of its times differ from the file's and from those above. Pass --timezone.",
        warning=True,
    )


def _totals(replay: Replay) -> Section:
    totals, readings, units = replay.account.totals(), replay.account.readings, replay.profile.units
    return Section(
        "All the days together",
        _gaps(replay),
        summary_tiles(totals, units),
        range_bar(totals.glucose, units),
        bool(readings)
        and replay.days.days >= _PROFILE_NEEDS_DAYS
        and daily_profile(replay.clock.local_s(readings.time_s), readings.values, units),
    )


def _told(replay: Replay, entries: list[tuple[float, str]]) -> Table:
    zone = replay.profile.timezone
    return Table(
        "", ["Time", "What"], ((f"{local(s, zone):%Y-%m-%d %H:%M}", x) for s, x in entries)
    )


def _comparisons(comparison: Comparison, units: str) -> Iterator[Section]:
    title = "Verification" if comparison.exact else "What would have changed"
    yield Section(title, comparison.headline(), _differences(comparison, units))
    if other := comparison.of_other_releases:
        title = "What this release would decide otherwise"
        yield Section(title, comparison.other_releases_headline(), _differences(other, units))


def _differences(comparison: Comparison, units: str) -> Table | None:
    rows = [
        (
            f"{each.recorded.time:%Y-%m-%d %H:%M}",
            str(each.seq),
            *(in_units(words, units) for words in each.in_words()),
        )
        for each in comparison.differences()
    ]
    title = f"{len(rows)} of them" if len(rows) < comparison.counts.total() else ""
    return Table(title, ["Time", "Record", "Before", "Now", "Why"], rows, 10) if rows else None


def _settings_and_data(replay: Replay) -> Section:
    recording, profile = replay.recording, replay.profile
    skipped = [(each.reason, each.where, each.count) for each in recording.skipped]
    parts = f"The days were played in {replay.parts} parts. " * (replay.parts > 1)
    return Section(
        "Settings and data",
        settings_source(replay),
        settings_table(replay.periods, profile.timezone, profile.units),
        replay.changes and Table("Changes, in the whole journal", _CHANGE, _changes(replay), 10),
        replay.parts
        and (parts or replay.dates.first)
        and Note(
            f"{parts}A guard that starts later than its file learns from the {LEAD_IN_DAYS} days "
            "before, and so may judge a little otherwise than one that ran throughout."
        ),
        skipped and Details("Rows left out", Table("", ["Left out", "First at", "Rows"], skipped)),
        map(Note, recording.notes),
    )


def _changes(replay: Replay) -> Iterator[list[Any]]:
    for change in replay.changes:
        who = (change["t"] and change["t"][:16].replace("T", " "), change["by"], change["why"])
        yield from ([*who, each["key"], each["old"], each["new"]] for each in change["items"])


def settings_source(replay: Replay) -> str:
    if replay.profile_source != "estimated":
        source = "as given" if replay.profile_source == "given" else "the journal's own"
        return f"Therapy settings are {source}."
    stated, used = usable_therapy(replay.recording.therapy), replay.profile.to_dict()["therapy"]
    own = [name.lower() for key, name in THERAPY.items() if stated.get(key) == used[key]]
    guessed = [name.lower() for name in THERAPY.values() if name.lower() not in own]
    basis = f"from the first {FIRST_DAYS} days"
    if not (replay.whole.boluses or replay.whole.basal.hours().any()):
        basis = "as a typical adult's, since no insulin is logged"
    sources = [f"From the file's own profile: {listed(own)}."] * bool(own)
    sources += [f"Settings estimated {basis}: {listed(guessed)}."] * bool(guessed)
    return (
        f"{' '.join(sources)} The limits are wide defaults, and a bolus gets room for a meal that "
        "was not logged. Never treat anyone by an estimate: pass --profile for the real settings."
    )


def _scores(replay: Replay, figures: dict[str, Any]) -> Section:
    forecast, hypo, units = figures["forecast"], figures["hypo"], replay.profile.units
    title, activity = "The forecast's scores", _activity(replay)
    if forecast["coverage_95"] is None:
        return Section(title, activity, "There are too few readings to score a forecast.")
    names = {"rmse": "The guard's forecast", "persistence_rmse": "Assuming no change"}
    errors = (
        (name, *(Number.glucose(forecast[f"{key}_{ahead}"], units, 1) for ahead in (30, 60)))
        for key, name in names.items()
    )
    return Section(
        title,
        Table("", ["Error (RMSE)", "30 min ahead", "60 min ahead"], errors),
        f"Of the readings that followed {forecast['made']:,} forecasts, "
        f"{forecast['coverage_95']:.1%} lay inside the forecast's 95% range. Where lows within 30 "
        f"minutes of each other count as one, it foresaw {hypo['caught']} of {hypo['events']}.",
        activity,
    )


def _activity(replay: Replay) -> Details | None:
    causes = Counter(
        (
            action_name(each.action, each.acted),
            each.part,
            alert_name(next((why[0]["code"] for why in each.column("why") if why), "")),
        )
        for each in replay.account.interventions
    )
    alerts = Counter(alert_name(alert.reason.code) for alert in replay.account.alerts)
    acted = ((*cause, count) for cause, count in causes.most_common())
    both = Beside(
        causes.total() and Table("", ["Intervention", "Of", "First reason", "Times"], acted),
        alerts.total() and Table("", ["Alert", "Times"], alerts.most_common()),
    )
    return Details("Interventions and alerts, by kind", both) if both.blocks else None
