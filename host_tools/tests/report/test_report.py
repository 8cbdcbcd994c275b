import re
from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser
from tomllib import loads

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.decision import Decision, Reason, Verdict
from doseguard.decision.flowpipe import Flowpipe
from doseguard.events import Carbs, Command, Glucose
from doseguard.guard import Guard
from doseguard.monitors import Pack
from doseguard.profile import profile_from_dict
from doseguard_host import report
from doseguard_host.report import timeline_of
from doseguard_host.report.wording import in_units, plain_values, value_words
from doseguard_models.document import NOTICE, Axis, Chart, Document, Figure, Figures, Table, to_page
from host_tools.tests.replay.support import PROFILE, moment
from host_tools.tests.server.made_up import setup
from host_tools.tests.server.support import marks

HOSTILE = '</title></svg><script>alert("x")</script>'
LOW = Reason("hypo_predicted", "Glucose may fall to 54 mg/dL.", {"low_mgdl": 54.0, "iob_u": 2.5})
PIPE = Flowpipe(np.full(12, 100.0), np.full(12, 80.0), np.full(12, 120.0))


class Parsed(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.elements if attribute in attrs]


def timeline(steps, **top):
    return timeline_of(profile_from_dict(loads(PROFILE) | top), steps)[1]


def reading(index, **decided):
    t = moment(index)
    return Glucose(t, 100), Decision(t=t, glucose_mgdl=100, forecast=PIPE, **decided)


def cut_bolus(index, reason=LOW):
    t, name = moment(index), f"c{index}"
    decided = {"action": "reduce", "bolus_u": 2.0, "reasons": (reason,), "forecast": PIPE}
    return Command(t, name, bolus_u=6), Decision(t=t, id=name, glucose_mgdl=100, **decided)


def test_a_page_runs_only_its_own_script_and_fetches_nothing_whatever_it_is_given():
    reason = Reason(HOSTILE, HOSTILE, {HOSTILE: HOSTILE})
    steps = [reading(0, alerts=(HOSTILE,), reasons=(reason,)), cut_bolus(1, reason)]
    chart = Chart(Axis.names([HOSTILE], HOSTILE), Axis.fit([1], HOSTILE), HOSTILE)
    chart.dots([0], [1], name=HOSTILE)
    blocks = Table(HOSTILE, [HOSTILE], [[HOSTILE]]), Figures(Figure(HOSTILE, HOSTILE)), chart
    page = Document(HOSTILE, blocks, timeline(steps), intro=HOSTILE)
    parsed = Parsed(to_page(page))
    scripts = [attrs.get("type") for tag, attrs in parsed.elements if tag == "script"]
    assert scripts.count(None) == 1 and set(scripts) == {None, "application/json"}
    assert not parsed.values("src") and parsed.values("href") == ["data:,"]
    assert "The MIT License" in parsed.text
    assert HOSTILE in parsed.text and NOTICE in parsed.text


@given(st.lists(st.floats(-1e6, 1e6).map(lambda value: round(value, 3)) | st.just(np.nan)))
def test_a_fitted_axis_holds_its_values(values):
    axis = Axis.fit(values)
    assert all(axis.low - 1e-3 <= value <= axis.high + 1e-3 for value in values if value == value)
    assert axis.low < axis.high


def test_ranges_are_split_at_the_consensus_edges():
    text = report.range_bar([53, 54, 69, 70, 180, 181, 250, 251], "mmol/L")
    assert re.findall(r"<b>([\d.]+)%", text) == ["12.5", "25.0", "25.0", "25.0", "12.5"]
    assert "3.9–10.0" in text


@pytest.mark.parametrize(("units", "low"), [("mg/dL", "54 mg/dL"), ("mmol/L", "3.0 mmol/L")])
def test_a_reduced_bolus_shows_asked_and_given_with_its_reason_in_either_unit(units, low):
    steps = [reading(0), cut_bolus(1), reading(2)]
    markup = timeline(steps, units=units)
    for words in (
        "asked 6 U, allowed 2 U, delivered 2 U (assumed)",
        f"fall to {low}.",
        f"forecast {low}",
    ):
        assert words in Parsed(markup).text
    assert "insulin on board 2.5 U" in Parsed(markup).text
    assert ("mg/dL" in markup) == (units == "mg/dL")
    drawn = marks(markup)["Boluses"]
    assert (drawn["Assumed"]["y"], drawn[""]["notes"]) == ([2], ["2 of 6"])
    assert (drawn["Asked, and not given"]["low"], drawn["Asked, and not given"]["y"]) == ([2], [6])
    assert marks(markup)["Glucose"]["Glucose"]["y"][0] == (100 if low[0] == "5" else 5.6)


@pytest.mark.parametrize(
    ("mgdl", "mmol"),
    [
        ("Glucose is 72 mg/dL, at or below 90.", "Glucose is 4.0 mmol/L, at or below 5.0."),
        ("From 90–180 mg/dL in 25 min, with 2 U.", "From 5.0–10.0 mmol/L in 25 min, with 2 U."),
        ("By -18 mg/dL every 5 minutes, below 3 U.", "By -1.0 mmol/L every 5 minutes, below 3 U."),
    ],
)
def test_a_reason_is_reworded_in_the_readers_unit(mgdl, mmol):
    assert (in_units(mgdl, "mmol/L"), in_units(mmol, "mg/dL")) == (mmol, mgdl)
    assert in_units(mgdl, "mg/dL") == mgdl


def test_a_value_has_a_plain_name_and_its_unit():
    values = {"isf": 45, "glucose_change": -9, "rate": 1.25, "stops": -1, "below_range": True}
    values["low_risk"] = 1
    assert [value_words(*pair, "mmol/L") for pair in values.items()] == [
        ("sensitivity", "2.5 mmol/L per U"),
        ("trend", "-0.5 mmol/L per 5 minutes"),
        ("basal rate", "1.25 U/h"),
        ("stops insulin", "no"),
        ("below the sensor's range", "yes"),
        ("chance of a low", "100%"),
    ]


def test_a_reason_shows_no_workings_of_its_policy():
    values = {"judging_rate": 1, "g": 10, "minutes": 25, "margin_mgdl": 9, "below_range": False}
    assert plain_values(values | {"my_limit": 3, "manual": -1}, "mg/dL") == {
        "a person asked for it": "no",
        "carbs": "10 g",
        "for": "25 min",
        "my limit": "3",
    }


def test_each_thing_on_the_timeline_has_a_colour_of_its_own():
    steps = [reading(0, alerts=("hypo", "hyper", "clock_jump"))]
    for index, verdict in enumerate([("suspend", 0.0), ("reduce", 1.0), ("raise", 3.0)], 1):
        t, ruled = moment(index), (*verdict, 30, 0.0, (LOW,))
        steps.append((Command(t, f"a{index}", 2, 30, 1), Decision(*ruled, t=t, id=f"a{index}")))
        would = Decision("pass", 2, 30, 1, t=t, id=f"b{index}", would=Verdict(*ruled))
        steps.append((Command(t, f"b{index}", 2, 30, 1), would))
    charts = marks(timeline(steps))
    assert len(charts["Interventions and alerts"]) == 11
    by_name = {}
    for drawn in charts.values():
        colours = {name: (mark["tone"], "pale" in mark) for name, mark in drawn.items() if name}
        assert len(set(colours.values())) == len(colours), colours
        assert all(by_name.setdefault(name, colour) == colour for name, colour in colours.items())


def rate(index, asked, allowed):
    t, name = moment(index), f"r{index}"
    action = "pass" if asked == allowed else "reduce" if allowed else "suspend"
    return Command(t, name, asked, 30), Decision(action, allowed, 30, t=t, id=name, reasons=(LOW,))


def test_a_short_suspension_among_other_changes_lasts_as_long_as_it_did():
    allowed = [0.5] * 24 + [0] * 3 + [0.5] * 32 + [2]
    markup = timeline([rate(i, 2, u_per_h) for i, u_per_h in enumerate(allowed)])
    for words in ("06:00–08:00Reduced2 h.", "08:00–08:15Suspended15 min.", "08:15–10:55Reduced"):
        assert words in Parsed(markup).text
    assert "4 h 55 min, of which suspended for 15 min." in markup and "1 intervention," in markup
    stop = marks(markup)["Interventions and alerts"]["Suspended"]
    assert stop["end"][0] - stop["dx"][0] == 900


def episodes(steps):
    found = timeline_of(profile_from_dict(loads(PROFILE)), steps)[0].interventions
    return [(each.action, (each.end_s - each.start_s) / 60) for each in found]


@pytest.mark.parametrize("mode", ["protect", "shadow"])
@pytest.mark.parametrize("asks_every", [1, 2, 3])
def test_three_hours_low_are_one_suspension_though_the_controller_asks_for_zero(mode, asks_every):
    guard, steps = Guard(profile_from_dict(setup(mode)["profile"]), None, Pack(())), []
    for index, mgdl in enumerate([60] * 36 + [80, 90, 100, 110, 120, 130]):
        events = [Glucose(moment(index), mgdl + index % 3)]
        events += [Command(moment(index), f"c{index}", 0.0, 30)] * (index % asks_every == 0)
        steps += [(event, guard.step(event)) for event in events]
    ((action, minutes),) = episodes(steps)
    assert action == "suspend" and 180 <= minutes <= 190


def test_a_controllers_own_zero_joins_two_suspensions_and_prolongs_neither():
    zeros = [rate(index, 0, 0) for index in range(1, 24)]
    assert episodes([rate(0, 1, 0), *zeros]) == [("suspend", 5)]
    assert episodes([rate(0, 1, 0), *zeros, rate(24, 1, 0), rate(25, 1, 1)]) == [("suspend", 125)]
    broken = [rate(0, 1, 0), *zeros[:9], rate(10, 1, 1), *zeros[10:], rate(24, 1, 0), reading(40)]
    assert episodes(broken) == [("suspend", 5), ("suspend", 30)]


def test_a_silence_of_the_guard_is_part_of_no_intervention():
    assert episodes([rate(0, 1, 0), rate(24, 1, 0), rate(25, 1, 1)]) == [
        ("suspend", 30),
        ("suspend", 5),
    ]


def test_in_shadow_a_suspension_is_only_one_that_would_have_been():
    would = Verdict("suspend", 0.0, 30, 0.0, (LOW,))
    steps = [reading(0, would=would), reading(1, would=would), reading(2), reading(3)]
    text = Parsed(timeline(steps)).text
    assert "06:00–06:10Would have suspended10 min." in text
    assert "no interventions (the guard would have made 1)" in text


def test_in_shadow_a_cancel_that_stands_is_one_intervention():
    would = Verdict("reduce", 1.0, 0, 0.0, (LOW,))
    steps = [*(reading(index, would=would) for index in range(3)), reading(3), reading(9)]
    assert [
        (i.end_s - i.start_s) / 60
        for i in timeline_of(profile_from_dict(loads(PROFILE)), steps)[0].interventions
    ] == [15]


def test_every_change_and_alert_of_a_busy_day_is_listed():
    steps = [reading(i, alerts=("hypo",) * (i % 2)) for i in range(200)]
    steps += [rate(i, 2, 1 + i / 1000) for i in range(200)]
    markup = timeline(sorted(steps, key=lambda step: step[0].t))
    assert markup.count("Alert: low glucose") == 100
    assert markup.count("<td>2 U/h</td>") + markup.count('">2 U/h</td>') == 200
    assert "22:35" in markup


def test_trend_and_what_is_on_board_are_drawn_over_time():
    steps = [reading(i, iob_u=3.0 - i, cob_g=40.0 - 10 * i, change_mgdl=2.0 * i) for i in range(3)]
    steps.insert(0, (Carbs(moment(0), 40), Decision(t=moment(0))))
    drawn = marks(timeline(steps))
    assert drawn["Insulin on board"]["Insulin on board"]["y"] == [3, 2, 1]
    assert drawn["Carbs"]["Carbs on board"]["y"] == [40, 30, 20]
    assert drawn["Trend"]["Trend"]["y"] == [0, 2, 4]


def test_days_follow_the_persons_zone_and_a_wild_clock_costs_nothing():
    steps = [reading(index) for index in (0, 200, 500)]
    t = datetime(1970, 1, 1, 12, tzinfo=UTC) + timedelta(minutes=1)
    steps.append((Glucose(t, 90), Decision(t=t)))
    markup = timeline(steps, timezone="Asia/Tokyo")
    assert re.findall(r"<b>\w{3} (\d+ \w{3} \d{4})", markup) == [
        "1 Jan 1970",
        *(f"{d} Mar 2026" for d in (1, 2, 3)),
    ]
    assert "Nothing has been recorded" in timeline([])
