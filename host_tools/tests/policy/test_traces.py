import json
import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.recording import ImportOptions
from doseguard_host.policy.traces import Wanted, read_trace, reader
from doseguard_host.policy.traces.rows import joined

CLEAN = "time,x,event\n0,1.5,HR-high\n2.5,,\n10,-3,BP-high/low\n"
EXPECTED = [(0, 1.5, "HR-high"), (2.5, None, None), (10, -3, "BP-high/low")]


@pytest.fixture
def read(tmp_path):
    def read(data, signals=("x",), **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return joined(list(read_trace(path, Wanted(signals, True), ImportOptions(**options), [])))

    return read


def table(rows):
    symbols = [*rows.symbols, None]
    values = [None if np.isnan(x) else x for x in rows.columns["x"]]
    return [(rows.time(i), values[i], symbols[rows.events[i]]) for i in range(len(rows))]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , ").replace("\n", "\n\n"),
        '"time","x","event"\n"0","1.5","HR-high"\n"2.5","",""\n"10","-3","BP-high/low"\n',
        ("Messung für März\n\n" + CLEAN.replace("time,x,event", "Time (min),X,Event")).encode(
            "cp1252"
        ),
        "time,x,event\n10,-3,BP-high/low\n2.5,NA,\n0,15e-1,HR-high\n",
        'note,event,x,time\n"a, b\nc",HR-high,1.5,0\n,,,2.5\n'
        "# a comment\nnote,event,x,time\n,BP-high/low,-3,10\n",
        '{"time": 0, "x": 1.5, "event": "HR-high"}\n{"time": 2.5, "x": null}\n\n'
        '{"event":"BP-high/low","x":-3,"time":10}',
    ],
)
def test_a_file_as_people_save_it(read, data):
    assert table(read(data)) == EXPECTED


@pytest.mark.parametrize(
    ("data", "line", "cause"),
    [
        ("", None, "is empty"),
        ("time,x\n", None, "has no rows"),
        ("a,b\n1,2\n", 1, "a column named time"),
        ("time,x\n0,1\n1,abc\n", 3, "not a number: 'abc'"),
        ("time,x\n0,1\n1,1e999\n", 3, "too large"),
        ("time,x\n0,1\n1,1_0\n", 3, "not a number"),
        ("time,x\n0,1\n1,1-\n", 3, "not a number"),
        ('[{"time": 0, "x": 1}]', None, "one object on each line"),
        ("time,x\n0,1\n1,1.2.3\n", 3, "not a number"),
        ("time,x\n0,1\n,2\n", 3, "no time"),
        ("time,x\nsoon,high\n1,2\n", 2, "not a number"),
        ("time,x\n0,1\n1,2,5\n2,3\n", 3, "more cells"),
        ('time,x,note\n0,1,"open\n1,2,\n2,3,\n', 2, "quote"),
        ("time,x,x\n0,1,2\n", 1, "rename one"),
        ("time,x\n0,1\n1,\0\n", 3, "NUL"),
        ("time,x\n2026-02-28T10:00,1\n2026-02-30T10:00,1\n", 3, "no readable time"),
        ("time,x\n2026-02-28T10:00Z,1\n2026-02-28T11:00,1\n", 3, "offset"),
        ('{"time": 0, "x": 1}\n{"time": 1, "x": \n', 2, "not JSON"),
        ('{"time": 0, "x": 1}\n[1]\n', 2, "expected an object"),
        ('{"time": 0, "x": 1}\n{"x": 1}\n', 2, "no time"),
        ('{"time": 0, "x": 1}\n{"time": 1, "x": 1, "x": 2}\n', 2, "twice"),
        ('{"time": 0, "x": 1}\n{"time": 1, "x": }\n', 2, "not JSON"),
        ('{"time": 0, "x": 1}\n' + "[" * 100_000, 2, "not usable"),
        ("time,x\n" + "1" * 3_000_000, 2, "longer than"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_file_is_refused_at_its_line(read, data, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(data)
    assert caught.value.line == line


def test_glucose_columns_are_read_in_mgdl(read):
    assert read("time,glucose_mgdl\n0,Low\n1,100\n", ["glucose"]).columns["glucose"].tolist() == [
        39,
        100,
    ]
    for header in ("glucose_mmol", "Glucose (mmol/L)"):
        assert read(f"time,{header}\n0,5\n", ["glucose"]).columns[
            "glucose"
        ].tolist() == pytest.approx([90.08])


def test_the_guards_events_are_a_trace(read):
    events = [
        {"t": "2026-03-01T08:00:00+01:00", "type": "glucose", "mmol": 5},
        {"t": "2026-03-01T08:05:00+01:00", "type": "glucose", "mgdl": 100},
        {
            "t": "2026-03-01T08:06:00+01:00",
            "type": "vital",
            "signal": "HR",
            "value": 131,
            "at": "2026-03-01T08:01:00+01:00",
        },
    ]
    rows = read("\n".join(map(json.dumps, events)), ["glucose", "hr"])
    assert rows.time(1) == "2026-03-01T08:01:00+01:00"
    np.testing.assert_allclose(rows.columns["glucose"], [90.08, np.nan, 100])
    np.testing.assert_array_equal(rows.columns["hr"], [np.nan, 131, np.nan])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block_bytes", [64, 65, 101])
def test_blocks_may_end_anywhere(read, monkeypatch, block_bytes, encoding):
    lines = ["time,x,event", *(f"{i},{'NA' if i == 20 else i},HR-{'ab'[i % 2]}" for i in range(60))]
    whole = read("\n".join(lines))
    monkeypatch.setattr(reader, "BLOCK_CHARS", block_bytes)
    monkeypatch.setattr(reader, "MAX_SORTED_ROWS", 10)
    pieces = read("\r\n".join(lines).encode(encoding))
    assert table(pieces) == table(whole) and pieces.lines.tolist() == list(range(2, 62))
    with pytest.raises(InputError, match="runs backwards") as caught:
        read("\r\n".join([*lines, "5,1,HR-a"]).encode(encoding))
    assert caught.value.line == 62


def test_columns_by_other_names_or_by_number(read):
    other = CLEAN.replace("time,x,event", "Zeit,Wert,event")
    assert table(read(other, columns="time=Zeit,x=Wert")) == EXPECTED
    assert table(read(CLEAN.partition("\n")[2], columns="time=1,x=2,event=3")) == EXPECTED
    sugar = read("Zeit,BZ (mmol/L)\n0,5\n", ["glucose"], columns="time=Zeit,glucose=BZ")
    assert sugar.columns["glucose"].tolist() == [pytest.approx(90.08)]


def test_exercise_lasts_its_minutes_or_until_the_next(read):
    minutes = {1: 20, 4: 60, 6: 0}
    events = [
        {"t": f"2026-03-01T0{8 + step // 6}:{step % 6}0:00Z", "type": "tick"}
        | ({"type": "exercise", "minutes": minutes[step]} if step in minutes else {})
        for step in range(8)
    ]
    rows = read("\n".join(map(json.dumps, events)), ["exercising"])
    assert rows.columns["exercising"].tolist() == [0, 1, 1, 0, 1, 1, 0, 0]


def outcome(path, text):
    path.write_text(text)
    try:
        rows = joined(list(read_trace(path, Wanted(["x"], True), ImportOptions(), [])))
    except InputError:
        return None
    return table(rows)


CELLS = st.text('0123456789.-e+ "_', max_size=6) | st.sampled_from(["inf", "nan", "1e999", "7"])


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(st.tuples(st.just("3") | CELLS, CELLS, CELLS), min_size=1, max_size=2))
def test_a_regular_block_reads_as_it_would_with_a_comment_in_it(tmp_path_factory, rows):
    text = "0,1,a\n" + "".join(",".join(row) + "\n" for row in rows)
    path, header = tmp_path_factory.getbasetemp() / "trace.csv", "time,x,event\n"
    assert outcome(path, header + text) == outcome(path, header + "# a comment\n" + text)


@settings(max_examples=30)
@given(
    st.integers(0, 2**32).map(random.Random),
    st.sampled_from(["minutes", "seconds", "milliseconds", "microseconds"]),
)
def test_timestamps_are_pythons(tmp_path_factory, rng, precision):
    offsets = rng.choice(([None], [-210, 0, 60], [60, 120], [-300]))
    zones = [
        None if minutes is None else timezone(timedelta(minutes=minutes)) for minutes in offsets
    ]
    moments = [datetime(2024, 2, 27) + timedelta(days=rng.uniform(0, 4)) for _ in range(20)]
    cells = [m.replace(tzinfo=rng.choice(zones)).isoformat(timespec=precision) for m in moments]
    parsed = [datetime.fromisoformat(cell) for cell in cells]
    expected = sorted(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in parsed)
    (path := tmp_path_factory.getbasetemp() / "stamps.csv").write_text("\n".join(["time", *cells]))
    [rows] = read_trace(path, Wanted([], False), ImportOptions(), [])
    assert rows.times == pytest.approx(expected, abs=1e-6, rel=0)
