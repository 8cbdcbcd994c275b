import re
from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser
from tomllib import loads
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.decision import Decision, Reason, Verdict
from doseguard.events import Command, Glucose
from doseguard.flowpipe import Flowpipe
from doseguard.profile import profile_from_dict
from doseguard.recording import Series
from doseguard_host import report
from doseguard_host.report import Axis, Chart, Timeline, render_timeline
from host_tools.tests.replay.support import PROFILE, moment

HOSTILE = '</title></svg><script>alert("x")</script>'
LOW = Reason("hypo_predicted", "Glucose may fall.", {"low_mgdl": 54.0, "iob_u": 2.5})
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
    return Timeline(profile_from_dict(loads(PROFILE) | top), steps)


def reading(index, **decided):
    t = moment(index)
    return Glucose(t, 100), Decision(t=t, glucose_mgdl=100, forecast=PIPE, **decided)


def cut_bolus(index, reason=LOW):
    t, name = moment(index), f"c{index}"
    decided = {"action": "reduce", "bolus_u": 2.0, "reasons": (reason,), "forecast": PIPE}
    return Command(t, name, bolus_u=6), Decision(t=t, id=name, glucose_mgdl=100, **decided)


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"])))
def test_text_stays_text(text):
    parsed = Parsed(report.tag("p", text, [None, text], title=text))
    assert (parsed.elements, parsed.text) == ([("p", {"title": text})], text * 2)


def test_a_page_runs_nothing_and_fetches_nothing_whatever_it_is_given():
    reason = Reason(HOSTILE, HOSTILE, {HOSTILE: HOSTILE})
    steps = [reading(0, alerts=(HOSTILE,), reasons=(reason,)), cut_bolus(1, reason)]
    chart = Chart(Axis.names([HOSTILE], HOSTILE), Axis.fit([1], HOSTILE), HOSTILE)
    chart.bars([0], [1], name=HOSTILE)
    blocks = report.table([HOSTILE], [[HOSTILE]]), report.tile(HOSTILE, HOSTILE), chart.html()
    parsed = Parsed(
        report.page(HOSTILE, blocks, render_timeline(timeline(steps)), subtitle=HOSTILE)
    )
    assert "script" not in {tag for tag, _ in parsed.elements}
    assert not parsed.values("src") and not parsed.values("style")
    assert parsed.values("href") == ["data:,", "#intervention-1"]
    assert parsed.values("id") == ["intervention-1"]
    assert HOSTILE in parsed.text and report.NOTICE in parsed.text


def test_a_line_lands_where_its_values_are_and_breaks_at_gaps():
    chart = Chart(Axis(0, 10), Axis(0, 100), "")
    chart.line([0, 1, 2, 3, 9, 10], [0, 50, np.nan, 100, 500, 100], gap=2)
    assert Parsed(chart.html()).values("d")[-1] == "M0 500l288-250M864 0l0 0M2592 0l288 0"


@given(st.lists(st.floats(-1e6, 1e6).map(lambda value: round(value, 3)) | st.just(np.nan)))
def test_a_fitted_axis_holds_its_values(values):
    axis = Axis.fit(values)
    assert all(axis.low - 1e-3 <= value <= axis.high + 1e-3 for value in values if value == value)
    assert 2 <= len(axis.ticks) <= 8


def test_a_time_axis_follows_the_clock_through_daylight_saving():
    start_s = datetime(2026, 3, 28, 23, tzinfo=UTC).timestamp()
    ticks = Axis.time(start_s, start_s + 23 * 3600, ZoneInfo("Europe/Berlin")).ticks
    assert [((t - start_s) / 3600, name) for t, name in ticks[:2]] == [(0, "00:00"), (2, "03:00")]


def test_ranges_are_split_at_the_consensus_edges():
    text = report.range_bar([53, 54, 69, 70, 180, 181, 250, 251], "mmol/L")
    assert re.findall(r"<b>([\d.]+)%", text) == ["12.5", "25.0", "25.0", "25.0", "12.5"]
    assert "3.9–10.0" in text


@pytest.mark.parametrize(("units", "low"), [("mg/dL", "54 mg/dL"), ("mmol/L", "3.0 mmol/L")])
def test_an_intervention_opens_to_its_reason_and_values(units, low):
    steps = [reading(0), cut_bolus(1), reading(2)]
    without = Series.of([moment(0).timestamp(), moment(2).timestamp()], [100, 50])
    text = Parsed(render_timeline(timeline(steps), units=units, without_guard=without)).text
    for words in ("Bolus 6 → 2 U.", LOW.text, f"low {low}", "iob 2.5 U", "Without the guard"):
        assert words in text


def test_renewals_are_one_intervention_and_shadow_says_would():
    would = Verdict("suspend", 0.0, 30, 0.0, (LOW,))
    found = timeline([reading(index, would=would) for index in (0, 1, 7, 20)])
    assert [len(episode.changes) for episode in found.episodes] == [3, 1]
    assert "06:00–06:35Would suspend" in Parsed(render_timeline(found)).text


def test_a_trim_that_becomes_a_stop_is_one_suspension_and_a_lone_trim_is_folded_away():
    trim, stop = Verdict("reduce", 0.5, 30, 0.0, (LOW,)), Verdict("suspend", 0.0, 30, 0.0, (LOW,))
    verdicts = {0: trim, 1: stop, 2: trim, 30: trim}
    found = timeline([reading(index, would=would) for index, would in verdicts.items()])
    parsed = Parsed(render_timeline(found))
    assert "06:00–06:10Would suspend" in parsed.text and "1 smaller change of basal" in parsed.text
    assert parsed.values("href") == ["#intervention-1"]


def test_days_follow_the_persons_zone_and_a_wild_clock_costs_nothing():
    steps = [reading(index) for index in (0, 200, 500)]
    t = datetime(1970, 1, 1, 12, tzinfo=UTC) + timedelta(minutes=1)
    steps.append((Glucose(t, 90), Decision(t=t)))
    text = Parsed(render_timeline(timeline(steps, timezone="Asia/Tokyo"))).text
    assert re.findall(r"\d+ \w{3} \d{4}", text) == [
        "1 Jan 1970",
        *(f"{d} Mar 2026" for d in (1, 2, 3)),
    ]


def test_an_endless_stream_of_interventions_stays_light():
    steps = [step for index in range(0, 288 * 8, 8) for step in (reading(index), cut_bolus(index))]
    assert len(render_timeline(timeline(steps))) < 650_000
    assert "Nothing has been recorded" in render_timeline(timeline([]))
