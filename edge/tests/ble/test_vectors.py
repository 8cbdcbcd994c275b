"""The reference vectors. Their keys are descriptive, so each decoded value is renamed to match."""

import json
from dataclasses import astuple
from enum import Enum

from doseguard.links.ble.codecs import cgm, pump_status, record_access, vitals
from doseguard.links.ble.codecs import pump_control as control
from doseguard.links.ble.codecs import pump_history as history
from doseguard.links.ble.codecs.e2e import crc, unseal
from doseguard.links.ble.codecs.fields import FLOAT, SFLOAT, GattDecodeError, Reader, Special, u16


def bits(flags):
    return None if flags is None else [n for n in range(flags.bit_length()) if flags >> n & 1]


def as_json(value):
    match value:
        case Special():
            return value.value
        case Enum():
            return value.name.lower()
        case dict():
            return {key: as_json(each) for key, each in value.items() if each is not None}
        case list() | tuple():
            return [as_json(each) for each in value]
    return value


def zoned(time):
    return {"time": astuple(time.time), "zone_min": time.zone_min, "dst_min": time.dst_min}


def rate(each):
    return {"tbr_type": each.type, "tbr_value": each.value, "duration_min": each.duration_min}


def bolus(each):
    amounts = {"fast_u": each.fast_u, "extended_u": each.extended_u}
    return {"bolus_type": each.type, "duration_min": each.duration_min} | amounts


def measurement(data, e2e):
    keys = ("glucose_mg_dl", "time_offset_min", "status_bits", "trend_mg_dl_min", "quality_percent")
    return {
        "records": [
            dict(zip(keys, astuple(record), strict=True)) | {"status_bits": bits(record.status)}
            for record in cgm.decode_measurement(data, e2e)
        ]
    }


def cgm_feature(data, _):
    each = cgm.Feature.decode(data)
    return {
        "feature_bits": bits(each.features),
        "type": each.sample_type,
        "location": each.location,
    }


def cgm_status(data, e2e):
    each = cgm.Status.decode(data, e2e)
    return {"time_offset_min": each.offset_min, "status_bits": bits(each.status)}


def operation(data, e2e):
    message = cgm.OperationMessage.decode(data, e2e)
    keys = ("request", "result") if message.opcode == cgm.Operation.REPLY else ("interval_min",)
    return {"opcode": message.opcode} | dict(zip(keys, message.operand, strict=False))


def records(dialect, data):
    message, opcodes = dialect.decode(data), dialect.opcodes
    null = {"operator": dialect.operators[record_access.Operator.NULL]}
    match message:
        case record_access.Reply(request, result):
            codes = {"request": opcodes[request], "result": dialect.results[result]}
            return null | {"opcode": opcodes[record_access.Opcode.REPLY]} | codes
        case record_access.Count(count):
            return null | {"opcode": opcodes[record_access.Opcode.COUNT_REPLY], "count": count}
    head = {"opcode": opcodes[message.opcode], "operator": dialect.operators[message.operator]}
    return head | {"filter": message.filter, "values": message.bounds or None}


def pump_features(data, _):
    each = pump_status.Features.decode(data)
    stated = {"concentration_u_ml": each.concentration_u_per_ml, "feature_bits": bits(each.flags)}
    return {"counter": each.counter} | stated


def annunciation(payload):
    each = pump_status.decode_annunciation(payload)
    if each is None:
        return {"present": False}
    return {"present": True, "id": each.id, "type": each.type, "status": each.state} | {
        "aux": each.details
    }


OPERANDS = {
    type(None): lambda _: {},
    control.Outcome: lambda it: {"request": it.request, "result": it.result.value},
    control.Word: lambda it: {"bolus_id": it.value},
    control.BolusIds: lambda it: {"bolus_ids": it.ids},
    control.BolusQuery: vars,
    control.ActiveBolus: lambda it: {"bolus_id": it.bolus_id} | bolus(it.bolus) | vars(it.extras),
    control.ActiveRate: lambda it: (
        {"template": it.profile, "scheduled_u_h": it.scheduled_u_per_h, "context": it.context}
        | ({"remaining_min": it.remaining_min} | rate(it.temporary) if it.temporary else {})
    ),
    control.Totals: vars,
    control.SetRate: lambda it: {"change": it.change, "context": it.context} | rate(it.rate),
    control.SetBolus: lambda it: bolus(it.bolus) | vars(it.extras),
    control.BasalProfile: lambda it: vars(it) | {"profile": None, "template": it.profile},
}
DETAILS = {
    history.ReferenceTime: lambda it: {"reason": it.reason} | zoned(it.time),
    history.RateSet: lambda it: rate(it.rate) | {"elapsed_min": it.elapsed_min},
    history.RateEnd: lambda it: vars(it) | {"type": None, "tbr_type": it.type},
    history.BasalChange: lambda it: {"old_u_h": it.old_u_per_h, "new_u_h": it.new_u_per_h},
    history.BolusAmount: lambda it: {"bolus_id": it.bolus_id} | bolus(it.bolus),
    history.BolusEnd: vars,
    history.Opaque: lambda it: {"data": it.data.hex()},
}


def control_point(payload):
    message = control.Message.decode(payload)
    if message.opcode == control.Opcode.RESET_STATUS:
        return {"opcode": message.opcode, "changed_bits": bits(message.operand.value)}
    return {"opcode": message.opcode} | OPERANDS[type(message.operand)](message.operand)


def history_record(data, e2e):
    record = history.HistoryRecord.decode(data, e2e)
    return vars(record) | {"detail": None} | DETAILS[type(record.detail)](record.detail)


def heart_rate(data, _):
    each = vitals.HeartRate.decode(data)
    return vars(each) | {"rr_1024ths_s": None, "rr_1024ths": each.rr_1024ths_s or None}


def pressure(data, _):
    each = vitals.BloodPressure.decode(data)
    renamed = {"unit": "kPa" if each.in_kpa else "mmHg", "status_bits": bits(each.status)}
    time = each.time and astuple(each.time)
    return vars(each) | {"in_kpa": None, "status": None, "time": time} | renamed


def temperature(data, _):
    each = vitals.Temperature.decode(data)
    renamed = {"in_fahrenheit": None, "unit": "F" if each.in_fahrenheit else "C"}
    return vars(each) | renamed | {"time": each.time and astuple(each.time)}


def counted(describe):
    def with_counter(data, e2e):
        payload, counter = unseal(data, e2e)
        return describe(payload) | {"counter": counter}

    return with_counter


DESCRIBE = {
    "e2e_crc": lambda data, _: {"crc": crc(data), "wire": u16(crc(data)).hex()},
    "sfloat": lambda data, _: {"value": Reader(data).measured(SFLOAT)},
    "float": lambda data, _: {"value": Reader(data).measured(FLOAT)},
    "cgm_measurement": measurement,
    "cgm_feature": cgm_feature,
    "cgm_status": cgm_status,
    "cgm_session_start_time": lambda data, e2e: zoned(cgm.decode_session_start(data, e2e)),
    "cgm_session_run_time": lambda data, e2e: {"run_time_h": cgm.decode_run_time_h(data, e2e)},
    "cgm_ops_control_point": operation,
    "racp": lambda data, _: records(record_access.SENSOR, data),
    "idd_features": pump_features,
    "idd_status": counted(lambda payload: vars(pump_status.Status.decode(payload))),
    "idd_status_changed": counted(
        lambda it: {"changed_bits": bits(pump_status.decode_changed(it))}
    ),
    "idd_annunciation_status": counted(annunciation),
    "idd_status_reader": counted(control_point),
    "idd_command": counted(control_point),
    "idd_command_data": counted(control_point),
    "idd_racp": counted(lambda payload: records(record_access.PUMP, payload)),
    "idd_history": history_record,
    "heart_rate": heart_rate,
    "blood_pressure": pressure,
    "temperature": temperature,
}


def outcome(vector):
    describe, e2e = DESCRIBE[vector["characteristic"]], vector["context"].get("e2e", False)
    try:
        return as_json(describe(bytes.fromhex(vector["hex"]), e2e))
    except GattDecodeError as error:
        return error.kind


def test_every_vector_gives_its_value_or_error(shared):
    vectors = json.loads((shared / "bluetooth/vectors.json").read_text())
    found = [(each["name"], outcome(each)) for each in vectors]
    assert found == [
        (each["name"], each.get("error") or as_json(each["expect"])) for each in vectors
    ]
    assert len(found) >= 123
