"""From a wearable's measurements to the guard's vital signs: /min, mmHg and °F.

Those are the units of the shipped policies' bands.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from doseguard.links.ble.codecs.fields import DateTime, Measured, Special
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.codecs.vitals import BloodPressure, HeartRate, Temperature

MMHG_PER_KPA = 7.50062
SPOILT_PRESSURE = 0b100011  # movement, a loose cuff, a bad position
MAX_VALUE = 1000.0


@dataclass(frozen=True)
class Signs:
    values: dict[str, float] = field(default_factory=dict)
    #: When the device says that it measured, if it does.
    stamp: DateTime | None = None


def _usable(
    convert: Callable[[float], float] = float, **measured: Measured | None
) -> dict[str, float]:
    return {
        signal: round(convert(value), 2)
        for signal, value in measured.items()
        if value is not None and not isinstance(value, Special) and 0 < value < MAX_VALUE
    }


def _heart_rate(data: bytes) -> Signs:
    measurement = HeartRate.decode(data)
    return Signs() if measurement.contact is False else Signs(_usable(hr=measurement.bpm))


def _blood_pressure(data: bytes) -> Signs:
    measurement = BloodPressure.decode(data)
    if (measurement.status or 0) & SPOILT_PRESSURE:
        return Signs()
    pressures = _usable(
        lambda value: value * (MMHG_PER_KPA if measurement.in_kpa else 1),
        systolic=measurement.systolic,
        diastolic=measurement.diastolic,
    )
    return Signs(pressures | _usable(hr=measurement.pulse_bpm), measurement.time)


def _temperature(data: bytes) -> Signs:
    measurement = Temperature.decode(data)
    values = _usable(
        lambda value: value if measurement.in_fahrenheit else value * 1.8 + 32,
        temp=measurement.value,
    )
    return Signs(values, measurement.time)


DECODERS: dict[Characteristic, Callable[[bytes], Signs]] = {
    Characteristic.HEART_RATE: _heart_rate,
    Characteristic.BLOOD_PRESSURE: _blood_pressure,
    Characteristic.TEMPERATURE: _temperature,
}
