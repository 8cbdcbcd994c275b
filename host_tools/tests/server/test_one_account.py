"""Every page, export and `--json` against an independent sum of what happened."""

import csv
import json
import re
import secrets
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.cli.main import main
from host_tools.tests.server.made_up import Life
from host_tools.tests.server.support import (
    chained,
    enrol,
    examples,
    finished,
    sealed,
    submit,
    upload,
    words,
    write_journal,
)

# Each begins at 22:00 by its clock. Berlin's goes back in that night, and New York's forward.
EVENINGS = {
    "Asia/Kolkata": datetime(2025, 3, 1, 16, 30, tzinfo=UTC),
    "Europe/Berlin": datetime(2025, 10, 25, 20, tzinfo=UTC),
    "America/New_York": datetime(2025, 3, 9, 3, tzinfo=UTC),
}
TILES = {
    "in_range": r"In range ([\d.]+)%",
    "insulin": r"Insulin ([\d.]+) U",
    "carbs": r"Carbs (\d+) g",
    "made": r"Interventions (\d+)",
    "would": r"Would have intervened (\d+)",
}
IN_WORDS = {"made": r"(\d+) interventions?", "would": r"the guard would have made (\d+)"}
AGP = TILES | IN_WORDS | {"in_range": r"In range 70–180 ([\d.]+)%"}
AGP |= {"insulin": r"Insulin in all ([\d.]+) U", "carbs": r"Carbs in all (\d+) g"}
DAY = IN_WORDS | {"in_range": r"([\d.]+)% in range", "insulin": r"([\d.]+) U", "carbs": r"(\d+) g"}


def figures(text, patterns):
    found = {name: re.search(pattern, text) for name, pattern in patterns.items()}
    return {name: float(match[1]) if match else 0 for name, match in found.items()}


def shown(sums, *names):
    return pytest.approx({name: sums[name] for name in names or sums}, abs=0.0501)


def sums_of_csv(text):
    rows = list(csv.DictReader(text.splitlines()))
    assert all(re.search(r"[+-]\d\d:\d\d$", row["time"]) for row in rows)
    readings = [float(row["glucose_mgdl"]) for row in rows if row["glucose_mgdl"]]
    hours = [
        (datetime.fromisoformat(after["time"]) - datetime.fromisoformat(row["time"]))
        / timedelta(hours=1)
        for row, after in pairwise(rows)
    ]
    basal_u = sum(float(row["basal_u_per_h"] or 0) * h for row, h in zip(rows, hours, strict=False))
    return {
        "in_range": 100 * sum(70 <= mgdl <= 180 for mgdl in readings) / len(readings),
        "insulin": basal_u + sum(float(row["bolus_u"] or 0) for row in rows),
        "carbs": sum(float(row["carbs_g"] or 0) for row in rows),
    }


def sums_of_replay(capsys, path, *flags):
    assert main(["replay", str(path), "--json", *map(str, flags)]) == 0
    found = json.loads(capsys.readouterr().out)
    totals = found["totals"]
    assert found["bolus_u"] == totals["bolus_u"] or not totals["bolus_u"]
    return {
        "in_range": found["glucose"]["in_range_percent"],
        "insulin": totals["insulin_u"],
        "carbs": totals["carbs_g"],
        **{name: sum(totals[name].values()) for name in ("made", "would")},
    }


def check_pages(client, person, life):
    here, sums = f"/people/{person.id}", life.sums()
    overview, timeline = (client.get(here + tab).text for tab in ("", "/timeline"))
    assert figures(words(overview), TILES) == shown(sums)
    assert figures(words(timeline).partition("In all")[2], TILES) == shown(sums)
    assert figures(words(client.get(f"{here}/agp")), AGP) == shown(sums)
    assert f"{sums['in_range']:.1f}%" in words(client.get("/study"))
    assert timeline.count('class="item"') >= sums["made"] + sums["would"]
    rows = re.findall(r'to=([\d-]+)">\w{3} \d.*?</a>(.*?)</tr>', overview, re.DOTALL)[::-1]
    headings = re.findall(r'class="day".*?</summary>', timeline)
    assert len(rows) == len(headings) == 2
    for (day, row), heading in zip(rows, headings, strict=True):
        expected = life.sums(date.fromisoformat(day))
        assert figures(words(heading), DAY) == shown(expected)
        assert figures(words(row), DAY | {"in_range": r"([\d.]+)%"}) == shown(
            expected | {"made": 0, "would": 0}
        )
        counts = [expected["made"]] + [expected["would"]] * bool(sums["would"])
        assert words(row).split()[-len(counts) :] == list(map(str, counts))
    return [words(page).partition("times in")[2] for page in (overview, timeline)]


@pytest.mark.slow
@examples(6)
@given(st.integers(0, 10**6), st.sampled_from(list(EVENINGS)))
def test_everything_agrees_with_an_independent_sum(host, tmp_path, capsys, seed, zone):
    life, name = Life(seed, EVENINGS[zone], ZoneInfo(zone)), secrets.token_hex(8)
    person, _, enrolment = enrol(host.engine, name, zone=zone)
    other = enrol(host.engine, f"{name} again", zone=zone)[0]
    client, here = host.user(name, sees=[person, other]), f"/people/{person.id}"

    write_journal(journal := tmp_path / f"{name}.db", life.records)
    assert sums_of_replay(capsys, journal, "--report", tmp_path / "r.html") == shown(life.sums())
    assert figures(words((tmp_path / "r.html").read_text()), TILES) == shown(life.sums())

    records = chained(life.records)
    cuts = sorted(life.random.sample(range(1, len(records)), 3))
    for start, stop in pairwise([0, *cuts, len(records)]):
        body = sealed(records, start, stop)
        path = f"/api/v1/journals/{person.id:032x}/segments"
        host.client(enrolment.token).post(path, content=body).raise_for_status()
    assert upload(client, life.add_a_file(), person=person.id).status_code == 303
    pages, doses = (
        check_pages(client, person, life),
        shown(life.sums(), "in_range", "insulin", "carbs"),
    )
    answer = submit(client, f"{here}/reports", source="policy p { require: glucose < 250 }")
    finished(host, client, answer)
    assert figures(words(client.get(answer.headers["location"])), TILES) == shown(life.sums())

    exported = client.get(f"{here}/export.csv").text
    assert sums_of_csv(exported) == doses
    (tmp_path / "out.csv").write_text(exported)
    assert {
        k: v for k, v in sums_of_replay(capsys, tmp_path / "out.csv").items() if k in doses.expected
    } == doses
    said = "; ".join(row.get("interventions", "") for row in csv.DictReader(exported.splitlines()))
    assert len(re.findall("basal|bolus|repeat", said)) == life.sums()["made"] + life.sums()["would"]
    assert said.count("would") == life.sums()["would"]
    for who in (person, other):
        upload(client, exported, "export.csv", person=who.id)
    assert client.get(f"{here}/export.csv").text == exported
    assert sums_of_csv(client.get(f"/people/{other.id}/export.csv").text) == doses
    assert check_pages(client, person, life) == pages
