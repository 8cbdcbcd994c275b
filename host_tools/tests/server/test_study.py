"""The command on files and on a host, the host's page and a replay give the same figures."""

import json
import re
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from doseguard.cli.main import main
from host_tools.tests.server.made_up import START, Life, reading, setup
from host_tools.tests.server.support import (
    enrol,
    on_both_databases,
    readings_csv,
    receive,
    upload,
    words,
    write_journal,
)
from host_tools.tests.study.test_command import a_guarded_day


@on_both_databases
def test_files_database_page_and_replay_agree(host, tmp_path, capsys):
    zone = "Europe/Berlin"  # whose clocks go back in this night
    life = Life(5, datetime(2025, 10, 25, 20, tzinfo=UTC), ZoneInfo(zone))
    (folder := tmp_path / "people" / "Kim").mkdir(parents=True)
    write_journal(folder / "journal.db", life.records)
    write_journal(folder.parent / "Sam.db", a_guarded_day())
    receive(host.engine, enrol(host.engine, "Kim", zone=zone)[1], life.records)
    host.receive(enrol(host.engine, "Sam")[2], a_guarded_day())
    admin = host.user("admin", admin=True)
    (folder / "export.csv").write_text(exported := life.add_a_file())
    assert upload(admin, exported).status_code == 303

    def printed(*source):
        assert main(["study", *map(str, source), "--periods", "1", "--json", "--jobs", "1"]) == 0
        return json.loads(capsys.readouterr().out) | {"notes": []}

    from_files = printed(folder.parent)
    assert from_files["people"][0]["interventions"] == life.sums()["made"] > 0
    assert printed("--database", host.database) == from_files
    assert admin.get("/study/download?periods=1&file=study.json").json() == from_files
    assert main(["replay", str(folder.parent / "Sam.db"), "--json"]) == 0
    replayed, sam = json.loads(capsys.readouterr().out), from_files["people"][1]
    figures = replayed["consensus"] | {k: replayed["totals"][k] for k in ("basal_u", "bolus_u")}
    assert figures == pytest.approx({key: sam[key] for key in figures}, abs=0.001)
    page = admin.get("/study?periods=1")
    assert "=fainted, needed help" in words(page) and "Time guarded" in words(page)
    for link in re.findall(r'href="(/study/download[^"]+)"', page.text):
        assert admin.get(link.replace("&amp;", "&")).status_code == 200
    assert "exported the study's log.csv" in words(admin.get("/audit"))


def test_all_of_them_excuse_the_rest_of_today(host, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: START.timestamp() + 6 * 3600)
    records = [setup(), *map(reading, range(0, 180, 5))]  # three of the six hours so far
    write_journal(journal := tmp_path / "Sam.db", records)
    host.receive(enrol(host.engine, "Sam")[2], records)

    def printed(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    found = [
        printed("study", journal)["people"][0],
        printed("study", "--database", host.database)["people"][0],
        printed("replay", journal)["consensus"],
    ]
    assert [each["sensor_percent"] for each in found] == [50, 50, 50]


def test_with_many_people_the_tables_wait_to_be_asked_for(host, monkeypatch):
    monkeypatch.setattr("doseguard_host.server.web.study._MOST_UNASKED", 0)
    host.receive(enrol(host.engine, "Sam")[2], a_guarded_day())
    admin = host.user("admin", admin=True)
    page = admin.get("/study")
    assert "last heard" in page.text and "The cohort" not in page.text
    link = re.search(r'href="([^"]+)">Show the study', page.text)[1]
    assert "The cohort" in admin.get(link).text


def test_a_download_has_only_the_people_whom_one_may_see(host):
    people = [enrol(host.engine, name) for name in ("Seen", "Secret")]
    for _, device, _ in people:
        receive(host.engine, device, a_guarded_day())
    client = host.user("nurse", sees=[people[0][0]])
    for file in ("people.csv", "log.csv", "study.html", "study.json"):
        text = client.get(f"/study/download?file={file}").text
        assert "Seen" in text and "Secret" not in text
    for query in ("periods=<b>", "from=soon"):
        for path in ("/study", "/study/download"):
            answer = client.get(f"{path}?{query}")
            assert answer.status_code == 400 and "&#39;<b>" not in answer.text


def test_another_persons_file_is_refused_until_the_box_is_ticked(host):
    host.receive(enrol(host.engine, "Sam")[2], [setup(), *map(reading, range(0, 180, 5))])
    admin, other = host.user("admin", admin=True), readings_csv([200] * 36)
    refusal = upload(admin, other)
    assert refusal.status_code == 409 and "100 mg/dL apart" in words(refusal)
    assert upload(admin, readings_csv([104] * 36)).status_code == 303
    assert upload(admin, other, "b.csv", same_person="on").status_code == 303


def test_a_change_of_settings_is_on_the_timeline(host):
    items = [{"key": "limits.max_bolus_u", "old": "10", "new": "1"}]
    changed = setup() | {"change": {"t": None, "by": "root", "items": items}}
    host.receive(enrol(host.engine, "Sam")[2], [setup(), reading(0), changed, reading(5)])
    timeline = host.user("admin", admin=True).get("/people/1/timeline").text
    assert "Settings changed by root: limits.max_bolus_u from 10 to 1" in timeline
