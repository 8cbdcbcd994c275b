import asyncio
import json
from tomllib import loads

import pytest

from doseguard.cli.main import main
from doseguard.errors import InputError
from doseguard.journal import JournalReader
from doseguard.links.base import LinkContext, LinkError
from doseguard.links.drivers import open_source
from doseguard.links.memory import MemoryFile
from doseguard.links.nightscout import queries as nightscout_records
from doseguard.links.nightscout import site as nightscout_site
from doseguard.links.nightscout.fields import iso
from doseguard.links.nightscout.site import SECRET_VARIABLE, TOKEN_VARIABLE, Site, SiteError
from doseguard.profile import profile_from_dict
from doseguard.recording import load_recording
from doseguard.session import Session
from doseguard_host.nightscout.posting import Poster
from host_tools.tests.replay.support import PROFILE, moment, write_journal


def entry(index, sgv=100, **fields):
    date_ms = int(moment(index).timestamp() * 1000)
    return {"_id": f"e{index}", "type": "sgv", "date": date_ms, "sgv": sgv, **fields}


def bolus(name, index=3):
    return {"_id": name, "eventType": "SMB", "created_at": iso(moment(index)), "insulin": 1}


def pull(url, *flags):
    return main(["nightscout", "pull", url, "--until", "2026-03-31", "--days", "31", *flags])


def test_thirty_days_arrive_whole_from_a_site_with_short_pages(site, tmp_path):
    site.largest_page = 700
    site.entries = [entry(index) for index in range(-200, 8640)]
    site.treatments = [bolus("a"), bolus("b")]
    assert pull(site.url, "--output", str(tmp_path / "me.csv")) == 0
    totals = load_recording(tmp_path / "me.csv").summary()
    assert (totals["readings"], totals["first"]) == (8640 + 72, "2026-03-01T00:00:00Z")
    assert totals["bolus_u"] == 2


def test_a_page_may_end_inside_a_moment(site, monkeypatch, capsys):
    monkeypatch.setattr(nightscout_records, "PAGE_SIZE", 3)
    site.treatments = [bolus(f"b{n}", index) for n, index in enumerate([1, 2, *[3] * 8, 4, 5])]
    assert pull(site.url, "--json") == 0
    assert json.loads(capsys.readouterr().out)["bolus_u"] == 12


def test_a_site_that_ignores_the_filter_is_not_taken_for_complete(site, capsys):
    site.entries, site.filters, site.largest_page = [entry(i) for i in range(50)], False, 10
    assert pull(site.url) == 2
    assert "ignores the date filter" in capsys.readouterr().err


def test_credentials_are_sent_as_the_site_wants_and_never_shown(site, monkeypatch, capsys):
    site.entries, site.token = [entry(0)], "reader-0123"
    assert pull(f"{site.url}/?token=wrong-4567") == 2
    error = capsys.readouterr().err
    assert TOKEN_VARIABLE in error and "wrong-4567" not in error
    assert pull(f"{site.url}/api/v1/entries.json?token=reader-0123") == 0
    site.token, site.secret = None, "twelve chars"
    monkeypatch.setenv(SECRET_VARIABLE, site.secret)
    assert pull(site.url) == 0


@pytest.mark.parametrize(
    ("canned", "cause"),
    [
        ((302, ""), "redirects"),
        ((503, ""), "HTTP 503"),
        ((200, "<html>"), "whole JSON reply"),
        ((200, "[" * 5000), "whole JSON reply"),
        ((200, '{"status": 200}'), "list of records"),
        ((200, " " * 20_000), "over 10,000 bytes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_reply_is_explained(site, monkeypatch, canned, cause):
    monkeypatch.setattr(nightscout_site, "MAX_REPLY_BYTES", 10_000)
    site.canned = canned
    with pytest.raises(SiteError, match=cause):
        Site(site.url).get("/api/v1/entries.json", {})
    assert len(site.requests) == 1


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://site.invalid/?token=t", "use https"),
        ("https://secret@site.invalid", SECRET_VARIABLE),
        ("ftp://site.invalid", "must look like"),
        ("https://site.invalid:port", "not valid"),
    ],
)
def test_a_bad_url_is_refused_before_any_request(url, cause):
    with pytest.raises(InputError, match=cause):
        Site(url, {})


def test_xdrip_gets_no_parameter_that_would_change_its_state(site, capsys):
    site.entries = [entry(index, units_hint="mmol") for index in range(40)]
    assert pull(f"{site.url}/sgv.json?tasker=snooze", "--json") == 0
    assert json.loads(capsys.readouterr().out)["mean_mgdl"] == 100
    assert not any("tasker" in request for request in site.requests)


@pytest.mark.slow
@pytest.mark.parametrize("knows_identifiers", [True, False])
def test_each_intervention_is_posted_once_however_often_it_is_sent(
    site, tmp_path, knows_identifiers
):
    site.knows_identifiers, site.replies_to_lose = knows_identifiers, 1
    typed = {"eventType": "Note", "created_at": iso(moment(85)), "notes": "felt shaky"}
    site.treatments = [typed]
    with JournalReader(write_journal(tmp_path, first=60, last=84)) as journal:
        poster = Poster(Site(site.url), journal)
        with pytest.raises(SiteError):
            poster.post_new()
        first = poster.post_new()
        assert (poster.post_new(), len(site.treatments)) == (0, first + 1)
        write_journal(tmp_path, first=84, last=90)
        later = poster.post_new()
    notes = list(site.treatments)
    assert main(["nightscout", "post", site.url, str(tmp_path / "journal.db")]) == 0
    assert site.treatments == notes and len(notes) == 1 + first + later
    assert notes[0] == typed
    assert sum("Bolus 4 → 0 U" in note["notes"] for note in notes) == 1
    assert not any({"insulin", "carbs", "duration"} & set(note) for note in notes)


class Live:
    """The driver, on a clock that the test sets."""

    def __init__(self, url):
        self.url, self.index, self.events = url, 0, []
        self.profile = profile_from_dict(loads(PROFILE))
        memory = MemoryFile().section("cgm")
        self.context = LinkContext(self.profile, self.now, self.events.append, memory)

    def now(self):
        return moment(self.index)

    def start_anew_at(self, index, site):
        """The (index, value) of each reading that a fresh driver emits over three polls."""

        async def listen():
            link = open_source("cgm", f"nightscout:{self.url}", self.context)
            link.poll_s = 0
            await link.connect()
            task = asyncio.create_task(link.listen())
            while len(site.requests) < 4 and not task.done():
                await asyncio.sleep(0.005)
            task.cancel()

        self.index, seen = index, len(self.events)
        site.requests.clear()
        asyncio.run(listen())
        return [((e.at - moment(0)).total_seconds() / 300, e.mgdl) for e in self.events[seen:]]


@pytest.mark.parametrize("path", ["", "/sgv.json"])
def test_live_readings_arrive_once_in_order_and_not_before_their_time(site, path):
    live = Live(site.url + path)
    site.entries = [entry(-100), entry(1, 101), entry(0, 5), entry(4, 104), entry(5, 105)]
    site.entries += [entry(2, "x"), entry(3, 250, noise=4)]
    assert live.start_anew_at(4, site) == [(0, None), (1, 101), (3, None), (4, 104)]
    site.entries += [entry(2, 33, noise=4)]
    assert live.start_anew_at(5, site) == [(2, 33), (5, 105)]


def test_a_slow_clock_does_not_take_an_old_reading_for_the_newest(site):
    site.entries = [entry(index, 226 - 8 * index) for index in range(23)]
    assert Live(site.url).start_anew_at(0, site)[-2:] == [(-1, 58), (0, 50)]


def test_a_lone_entry_from_the_future_moves_no_clock_but_a_low_one_is_told(site):
    site.entries = [entry(0, 100), entry(12, 60), entry(9000, 200)]
    assert Live(site.url).start_anew_at(0, site) == [(0, 100), (12, 60)]


def test_an_old_entry_is_not_current_glucose(site):
    live = Live(site.url)
    site.entries = [entry(index, 250) for index in range(10)]
    assert len(live.start_anew_at(20, site)) == 10
    with Session.open(live.profile) as session:
        decision = [session.handle(event) for event in live.events][-1]
    assert decision.glucose_mgdl is None and "glucose_stale" in decision.alerts


def test_a_failing_site_is_a_lost_link(site):
    site.canned = 503, ""
    with pytest.raises(LinkError, match="HTTP 503"):
        Live(site.url).start_anew_at(0, site)
