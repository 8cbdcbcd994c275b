"""Reasons that both explain a changed dose and stand behind an alert."""

from doseguard.decision import Reason
from doseguard.history.readings import FLOOR_MGDL
from doseguard.history.sensor import Sensor
from doseguard.units import MINUTE_S, glucose_text

_SUSPICIONS = {
    "fault": "The sensor sent a fault, or a value that cannot be glucose.",
    "spike": "The last reading rose faster than glucose can.",
    "stuck": "The readings have not moved, although insulin should have lowered them.",
    "noisy": "The readings swing up and down.",
    "rebound": "The sensor came back much higher after a low and a gap.",
}


def low(sensor: Sensor, units: str) -> Reason:
    assert sensor.newest is not None
    mgdl = sensor.newest.mgdl
    level = "below the sensor's range" if mgdl <= FLOOR_MGDL else glucose_text(mgdl, units)
    text = f"Glucose {'was last' if sensor.stale else 'is'} {level}. Treat the low first."
    return Reason("hypo", text, {"glucose_mgdl": round(mgdl), "below_range": mgdl <= FLOOR_MGDL})


def low_feared() -> Reason:
    text = "A low was coming when the readings stopped. Check glucose with a meter."
    return Reason("hypo_predicted", text)


def stale(sensor: Sensor, now_s: float) -> Reason:
    advice = "Check the sensor. Until then only the schedule and announced meals get insulin."
    if sensor.newest is None:
        return Reason("glucose_stale", f"There is no trusted reading yet. {advice}")
    minutes = int((now_s - sensor.newest.time_s) / MINUTE_S)
    text = f"There has been no trusted reading for {minutes} min. {advice}"
    return Reason("glucose_stale", text, {"minutes": minutes})


def suspect(sensor: Sensor) -> Reason:
    text = f"{_SUSPICIONS[sensor.suspicion]} Check glucose with a meter."
    return Reason("sensor_suspect", text, {"cause": sensor.suspicion})


def pump_stopped() -> Reason:
    return Reason("pump_suspended", "The wearer has stopped the pump. Only they can resume it.")


def journal_unwritable() -> Reason:
    text = "The journal cannot be written, so no bolus can be given. Free some space on its disk."
    return Reason("journal_unwritable", text)
