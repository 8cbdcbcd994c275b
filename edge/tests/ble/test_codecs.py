from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.links.ble.codecs import cgm, pump_status, record_access, vitals
from doseguard.links.ble.codecs import pump_control as control
from doseguard.links.ble.codecs import pump_doses as doses
from doseguard.links.ble.codecs import pump_history as history
from doseguard.links.ble.codecs.e2e import Channel, add_crc, crc
from doseguard.links.ble.codecs.fields import (
    FLOAT,
    SFLOAT,
    DateTime,
    GattDecodeError,
    Reader,
    Special,
    ZonedTime,
)
from doseguard.links.ble.codecs.pump_control import Message, Opcode
from doseguard.links.ble.codecs.pump_history import EventType
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.vital_signs import DECODERS as VITAL_DECODERS
from edge.tests.ble.decoders import DECODERS

NOON = DateTime(2026, 7, 1, 12, 0, 0)
RATE = doses.TemporaryRate(doses.RateType.ABSOLUTE, 1.25, 30)
BOLUS = doses.Bolus(doses.BolusType.MULTIWAVE, 2.5, 1.5, 90)
EXTRAS = doses.BolusExtras(10, 2, doses.Activation.COMMANDED)


def test_the_crc_has_its_catalogued_check_value():
    assert crc(b"123456789") == 0x6F91


@pytest.mark.parametrize(
    ("word", "value"),
    [(0xF003, 0.3), (0x1010, 160), (0x0FFF, -1), (0xF7FF, 204.7), (0x07FF, Special.NAN)],
)
def test_sfloat_words(word, value):
    assert SFLOAT.decode(word) == value


def test_every_pump_step_crosses_the_wire_unchanged():
    steps = [round(n * 0.05, 2) for n in range(410)] + [round(n * 0.025, 3) for n in range(82)]
    assert [Reader(SFLOAT.pack(SFLOAT.at_most(step))).amount() for step in steps] == steps
    assert SFLOAT.at_most(0.7 + 0.1) == 0.8


@given(st.floats(0, 2000))
def test_a_dose_is_rounded_down_and_never_by_much(dose):
    assert dose - max(0.001, dose / 200) <= SFLOAT.at_most(dose) <= dose + 1e-9


@pytest.mark.parametrize("value", [2046, 2047, -2046, -2047, -2048])
def test_no_number_is_encoded_as_a_special(value):
    assert SFLOAT.nearest(value) == pytest.approx(value, abs=5)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1e12])
def test_what_does_not_fit_is_refused_and_not_wrapped(value):
    with pytest.raises(ValueError, match="does not fit"):
        SFLOAT.pack(value)


@pytest.mark.parametrize("value", [Special.NAN, Special.POSITIVE_INFINITY, -0.5])
def test_an_amount_of_insulin_is_a_number_and_not_negative(value):
    with pytest.raises(GattDecodeError, match="no amount"):
        Reader(SFLOAT.pack(value)).amount()


def test_zone_and_summer_time_are_both_taken_off():
    assert ZonedTime(NOON, 60, 60).moment() == datetime(2026, 7, 1, 10, tzinfo=UTC)
    assert ZonedTime(DateTime(0, 7, 1, 12, 0, 0), 0, 0).moment() is None


def test_a_lone_warning_octet_is_not_read_as_the_status_octet():
    (record,) = cgm.decode_measurement(bytes.fromhex("072032000500" + "04"), e2e=False)
    assert record.status == cgm.SensorStatus.UNDER_HYPO


measured = st.sampled_from(Special) | st.floats(-50, 600).map(SFLOAT.nearest)
optional = st.none() | measured
records = st.builds(
    cgm.Record, measured, st.integers(0, 0xFFFF), st.integers(0, 0xFFFFFF), optional, optional
)


@settings(max_examples=50)
@given(st.lists(records, min_size=1, max_size=3), st.booleans())
def test_records_come_back_from_one_notification(sent, e2e):
    assert cgm.decode_measurement(b"".join(each.encode(e2e) for each in sent), e2e) == sent


@pytest.mark.parametrize(
    ("decoder", "data"),
    [
        ("cgm_measurement", cgm.Record(100, 5, 0x040002, -1.5).encode(True)),
        ("cgm_feature", cgm.Feature(cgm.E2E_FEATURE, 9, 5).encode()),
        ("pump_features", pump_status.Features(1, 100, 0x27).encode()),
        (
            "pump_control",
            Channel(True).wrap(Message(Opcode.BOLUS_ACCEPTED, control.Word(7)).encode()),
        ),
    ],
)
def test_no_flipped_bit_passes_even_the_one_that_announces_the_crc(decoder, data):
    for position in range(8 * len(data)):
        flipped = (int.from_bytes(data) ^ 1 << position).to_bytes(len(data))
        with pytest.raises(GattDecodeError):
            DECODERS[decoder](flipped, True)


def test_counters_skip_zero_and_catch_a_repeat_or_a_loss():
    sender, receiver = Channel(True), Channel(True)
    values = [sender.wrap(b"x") for _ in range(258)]
    assert [value[1] for value in values[253:257]] == [254, 255, 1, 2]
    assert {receiver.unwrap(value) for value in values[:256]} == {b"x"}
    for wrong in (values[255], values[257]):
        with pytest.raises(GattDecodeError, match="counter"):
            receiver.unwrap(wrong)


@pytest.mark.parametrize(
    "message",
    [
        Message(Opcode.CANCEL_RATE),
        Message(Opcode.COMMAND_REPLY, control.Outcome(Opcode.SET_RATE, control.Result.SUCCESS)),
        Message(Opcode.BOLUS_IDS, control.BolusIds((1, 513))),
        Message(Opcode.GET_ACTIVE_BOLUS, control.BolusQuery(9, control.Selection.REMAINING)),
        Message(Opcode.ACTIVE_BOLUS, control.ActiveBolus(9, BOLUS, EXTRAS)),
        Message(Opcode.ACTIVE_RATE, control.ActiveRate(1, 0.9, RATE, 12, 3, doses.Context.DEVICE)),
        Message(Opcode.TOTALS, control.Totals(1234.567, 79999.99)),
        Message(Opcode.SET_RATE, control.SetRate(RATE, True, 3, doses.Context.CONTROLLER)),
        Message(Opcode.SET_BOLUS, control.SetBolus(BOLUS, EXTRAS)),
        Message(Opcode.BASAL_PROFILE, control.BasalProfile(1, 4, ((60, 0.8), (90, 1.1)))),
    ],
)
def test_control_messages_come_back(message):
    assert Message.decode(message.encode()) == message


@pytest.mark.parametrize(
    ("event", "detail"),
    [
        (
            EventType.REFERENCE_TIME_WITH_OFFSET,
            history.BaseTime(history.TimeReason(0x33), NOON, -90),
        ),
        (EventType.BOLUS_PROGRAMMED_PART_2, history.BolusOrigin(EXTRAS)),
        (EventType.BOLUS_DELIVERED_PART_2, history.BolusEnd(5, None, history.EndReason.ERROR, 7)),
        (EventType.RATE_CHANGED, history.RateSet(RATE, 4, 1)),
        (EventType.RATE_ENDED, history.RateEnd(RATE.type, 9, history.EndReason.CANCELLED, 1, 2)),
        (0xF000, history.Opaque(b"vendor")),
    ],
)
def test_history_records_come_back(event, detail):
    record = history.HistoryRecord(event, 70_000, 3599, detail)
    assert history.HistoryRecord.decode(record.encode(True), True) == record


def test_the_two_record_access_dialects_differ():
    sensor, pump = record_access.SENSOR, record_access.PUMP
    assert sensor.encode(sensor.since(258)).hex() == "0103010201"
    assert pump.encode(pump.since(258)).hex() == "33550f02010000"
    assert pump.decode(pump.encode(record_access.Count(70_000))) == record_access.Count(70_000)


@pytest.mark.parametrize(
    ("source", "measurement", "values"),
    [
        ("HEART_RATE", vitals.HeartRate(131, True, 5, (800,)), {"hr": 131}),
        ("HEART_RATE", vitals.HeartRate(131, contact=False), {}),
        ("HEART_RATE", vitals.HeartRate(0), {}),
        (
            "BLOOD_PRESSURE",
            vitals.BloodPressure(16, 10, Special.NAN, True, NOON, 62, 1, 0),
            {"systolic": 120.01, "diastolic": 75.01, "hr": 62},
        ),
        ("BLOOD_PRESSURE", vitals.BloodPressure(120, 80, 93, status=0b10), {}),
        ("TEMPERATURE", vitals.Temperature(37.0, False, NOON, 2), {"temp": 98.6}),
        ("TEMPERATURE", vitals.Temperature(Special.NAN), {}),
    ],
)
def test_vitals_are_converted_or_left_out(source, measurement, values):
    assert type(measurement).decode(measurement.encode()) == measurement
    assert VITAL_DECODERS[Characteristic[source]](measurement.encode()).values == values


def test_the_wide_float_has_specials_of_its_own():
    assert FLOAT.decode(0x07FF) == 2047
    assert FLOAT.decode(0x00800002) is Special.NEGATIVE_INFINITY


@settings(max_examples=300)
@given(
    st.sampled_from([b"", *(each.to_bytes(2, "little") for each in (*Opcode, *EventType))]),
    st.binary(max_size=18),
)
def test_decoders_raise_nothing_but_their_own_error(head, rest):
    for decode in DECODERS.values():
        for e2e in (False, True):
            with suppress(GattDecodeError):
                decode(add_crc(head + rest, e2e), e2e)
