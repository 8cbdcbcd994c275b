"""Every GATT decoder, from the bytes on the air to what the drivers use. Shared with the fuzzer."""

from doseguard.links.ble.cgm_session import interpret
from doseguard.links.ble.codecs import cgm, pump_status, record_access
from doseguard.links.ble.codecs.e2e import unseal
from doseguard.links.ble.codecs.pump_control import Message
from doseguard.links.ble.codecs.pump_history import BaseTime, HistoryRecord, ReferenceTime
from doseguard.links.ble.vital_signs import DECODERS as VITAL_DECODERS


def sealed(decode):
    return lambda data, e2e: decode(unseal(data, e2e)[0])


def plain(decode):
    return lambda data, _e2e: decode(data)


def history_with_time(data, e2e):
    record = HistoryRecord.decode(data, e2e)
    # The ledger keeps its newest record encoded, and must be able to read that back.
    HistoryRecord.decode(record.encode(False), False)
    return record.detail.moment() if isinstance(record.detail, ReferenceTime | BaseTime) else record


DECODERS = {
    "cgm_measurement": lambda data, e2e: list(map(interpret, cgm.decode_measurement(data, e2e))),
    "cgm_feature": plain(cgm.Feature.decode),
    "cgm_status": cgm.Status.decode,
    "cgm_session_start": lambda data, e2e: cgm.decode_session_start(data, e2e).pack(),
    "cgm_run_time": cgm.decode_run_time_h,
    "cgm_operations": cgm.OperationMessage.decode,
    "cgm_record_access": plain(record_access.SENSOR.decode),
    "pump_features": plain(pump_status.Features.decode),
    "pump_status": sealed(pump_status.Status.decode),
    "pump_status_changed": sealed(pump_status.decode_changed),
    "pump_annunciation": sealed(pump_status.decode_annunciation),
    "pump_control": sealed(Message.decode),
    "pump_record_access": sealed(record_access.PUMP.decode),
    "pump_history": history_with_time,
} | {source.name.lower(): plain(decode) for source, decode in VITAL_DECODERS.items()}
