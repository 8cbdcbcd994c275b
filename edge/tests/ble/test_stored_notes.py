"""What the drivers keep across restarts, and how they read it against a device."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from doseguard.errors import InputError
from doseguard.links.ble.bonds import authenticated_addresses, bonds_path, record_bond
from doseguard.links.ble.cgm_session import SensorSession, interpret
from doseguard.links.ble.codecs.cgm import Record, SensorStatus
from doseguard.links.ble.codecs.fields import Special, ZonedTime
from doseguard.links.ble.codecs.pump_doses import Bolus, BolusType
from doseguard.links.ble.codecs.pump_history import (
    BolusAmount,
    EventType,
    HistoryRecord,
    Opaque,
    ReferenceTime,
    TimeReason,
    Unreadable,
)
from doseguard.links.ble.pump_ledger import Attempt, Ledger, unbroken_start

NOW = datetime(2026, 3, 1, 8, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
SAMPLES = json.loads(Path(__file__).with_name("notes-version-1.json").read_text())


@pytest.fixture
def bonds(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    record_bond("C0:00:00:00:00:01", authenticated=True)
    return bonds_path()


def test_version_1_notes_still_open(bonds):
    bonds.write_text(json.dumps(SAMPLES["bonds"]))
    assert authenticated_addresses() == {"F0:D0:5E:00:00:04"}
    ledger = Ledger.resume(SAMPLES["ledger"], NOW)
    assert (ledger.first_wanted, ledger.attempts["c1"]) == (3, Attempt(3.0, bolus_id=1))
    assert SensorSession.resume(SAMPLES["session"], "ea0703010800000000", NOW).newest_min == 25


@pytest.mark.parametrize(
    ("text", "cause"), [('{"version": 2}', "newer"), ("[1]", "damaged"), ("{", "damaged")]
)
def test_bonds_that_cannot_be_read_trust_nobody(bonds, text, cause):
    bonds.write_text(text)
    with pytest.raises(InputError, match=cause):
        authenticated_addresses()


@pytest.mark.parametrize(
    ("value", "status", "meaning"),
    [
        (90.0, SensorStatus.BATTERY_LOW | SensorStatus.CALIBRATION_RECOMMENDED, (90, "ok")),
        (90.0, SensorStatus.MALFUNCTION, (None, "fault")),
        (200.0, SensorStatus.CALIBRATION_REQUIRED, (None, "fault")),
        (Special.NAN, 0, (None, "fault")),
        (-5.0, 0, (None, "fault")),
        (Special.NAN, SensorStatus.BELOW_RANGE | SensorStatus.TOO_COLD, (None, "below_range")),
        (Special.POSITIVE_INFINITY, 0, (None, "above_range")),
        (Special.POSITIVE_INFINITY, SensorStatus.MALFUNCTION, (None, "fault")),
        (0.0, SensorStatus.MALFUNCTION, (None, "fault")),
        (78.0, SensorStatus.UNDER_PATIENT_LOW, (78, "ok")),
        (240.0, SensorStatus.UNDER_HYPO, (None, "below_range")),
    ],
)
def test_what_a_records_status_means(value, status, meaning):
    assert interpret(Record(value, 0, status)) == meaning


@pytest.mark.parametrize(
    ("value", "sign"),
    [
        (Special.NEGATIVE_INFINITY, 0),
        (Special.NEGATIVE_INFINITY, SensorStatus.BELOW_RANGE),
        (Special.NAN, SensorStatus.BELOW_RANGE),
        (Special.NAN, SensorStatus.UNDER_HYPO),
        (0.0, SensorStatus.UNDER_PATIENT_LOW),
        (55.0, 0),
    ],
)
def test_any_sign_of_low_is_a_low_whatever_else_the_sensor_says(value, sign):
    for other in (*SensorStatus, sum(SensorStatus)):
        mgdl, status = interpret(Record(value, 0, sign | other))
        assert status == "below_range" or (mgdl, status) == (55, "ok")


def test_a_sensors_rounding_and_drift_never_date_a_reading_ahead_or_stale():
    session = SensorSession("", NOW)
    for drift in (0.999, 1.001):
        for step in range(1, 4000):
            now = NOW + (5 * step * drift + (step % 7) / 10) * MINUTE
            session.align(now, 5 * step)
            (reading,) = session.readings([Record(100.0, 5 * step)], now)
            assert timedelta(0) <= now - (reading.at or now) < 2 * MINUTE


def reference(sequence, moment):
    time = ReferenceTime(TimeReason.PERIODIC, ZonedTime.of(moment))
    return HistoryRecord(EventType.REFERENCE_TIME, sequence, 0, time)


def bolus(event, sequence, offset_s=0, extended_u=0.0):
    return HistoryRecord(
        event, sequence, offset_s, BolusAmount(7, Bolus(BolusType.FAST, 2, extended_u))
    )


def test_the_first_download_leaves_out_only_spent_insulin():
    old, recent = NOW - timedelta(days=2), NOW - timedelta(hours=2)
    given = EventType.BOLUS_DELIVERED
    records = [reference(1, old), bolus(given, 2), reference(3, recent), bolus(given, 4, 60)]
    assert [each.at for each in Ledger(0).read(records, NOW)] == [recent + MINUTE]


def test_an_extended_bolus_is_counted_whole_and_dated_by_its_end():
    start = NOW - timedelta(hours=3)
    records = [
        reference(1, start),
        bolus(EventType.BOLUS_PROGRAMMED, 2, extended_u=3),
        bolus(EventType.BOLUS_DELIVERED, 3, 7200, extended_u=1),
    ]
    running, ended = Ledger(0).read(records, NOW)
    assert (running.bolus_u, running.final, running.at) == (5, False, start)
    assert (ended.bolus_u, ended.pump_id, ended.at) == (3, running.pump_id, start + 120 * MINUTE)


@pytest.mark.parametrize(
    ("event", "sequence", "unprovable"),
    [(0xF000, 2, False), (0xF000, 3, True), (EventType.DATA_CORRUPTION, 2, True)],
)
def test_a_hole_in_the_history_means_that_absence_proves_nothing(event, sequence, unprovable):
    ledger = Ledger(0)
    list(ledger.read([reference(1, NOW)], NOW))
    attempt = ledger.begin("c1", 2.0)
    list(ledger.read([HistoryRecord(event, sequence, 0, Opaque(b""))], NOW))
    assert attempt.unprovable == unprovable


@pytest.mark.parametrize(
    ("event", "hours_ago", "doubted"),
    [
        (EventType.BASAL_CHANGED, 1, False),
        (EventType.THERAPY_CHANGED, 1, False),
        (EventType.BOLUS_PROGRAMMED, 1, True),
        (EventType.BOLUS_DELIVERED, 1, True),
        (EventType.RATE_STARTED, 1, True),
        (EventType.DATA_CORRUPTION, 1, True),
        (EventType.BOLUS_DELIVERED, 20, False),
    ],
)
def test_an_unreadable_record_is_doubted_if_it_could_hold_insulin(event, hours_ago, doubted):
    unreadable = HistoryRecord(event, 2, 0, Opaque(b"\x01")).encode(False)
    records = [
        reference(1, NOW - timedelta(hours=hours_ago)),
        HistoryRecord.decode_leniently(unreadable, False),
    ]
    ledger = Ledger(0)
    assert [each.code for each in ledger.read(records, NOW)] == ["iob_unknown"] * doubted
    assert ledger.continues(records[1:]) and not list(ledger.read(records, NOW))


def test_a_bolus_after_an_unreadable_time_is_not_dropped_in_silence():
    time = HistoryRecord(EventType.REFERENCE_TIME, 2, 0, Unreadable(b""))
    records = [reference(1, NOW - timedelta(days=1)), time, bolus(EventType.BOLUS_DELIVERED, 3)]
    assert [each.code for each in Ledger(0).read(records, NOW)] == ["iob_unknown"]


def test_an_interrupted_download_is_kept_up_to_a_gap_or_half_an_event():
    records = [reference(1, NOW), bolus(EventType.BOLUS_PROGRAMMED, 2), reference(5, NOW)]
    assert unbroken_start(records, 1) == records[:1]
    assert unbroken_start(records[1:], 1) == []
