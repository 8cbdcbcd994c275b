"""One device with the Heart Rate, Blood Pressure and Health Thermometer services."""

from collections.abc import Mapping
from datetime import datetime

from doseguard.events import Vital
from doseguard.links.ble.codecs.fields import Special
from doseguard.links.ble.codecs.uuids import Characteristic, Service
from doseguard.links.ble.codecs.vitals import BloodPressure, HeartRate, Temperature
from doseguard.links.ble.vital_signs import DECODERS, MAX_VALUE
from doseguard.links.ble.vitals import HEART_RATE_SPACING
from doseguard_host.rig.ble.peripheral import Access, Peripheral, Properties, Security


def _measurement(signal: str, value: float) -> tuple[Characteristic, bytes] | None:
    unknown = Special.NAN
    match signal:
        case "hr":
            return Characteristic.HEART_RATE, HeartRate(round(value), contact=True).encode()
        case "systolic":
            return Characteristic.BLOOD_PRESSURE, BloodPressure(value, unknown, unknown).encode()
        case "diastolic":
            return Characteristic.BLOOD_PRESSURE, BloodPressure(unknown, value, unknown).encode()
        case "temp":
            return Characteristic.TEMPERATURE, Temperature(value, in_fahrenheit=True).encode()
    return None


class Wearable(Peripheral):
    name = "doseguard vitals"
    security = Security.OPEN
    _last_heart_rate: datetime | None = None

    async def publish(self, vital: Vital) -> int:
        """Signals that no standard profile carries, such as steps, are left out."""
        sent = _measurement(vital.signal, vital.value) if 0 < vital.value < MAX_VALUE else None
        if sent is None:
            return 0
        if vital.signal == "hr":
            if self._last_heart_rate and vital.t - self._last_heart_rate < HEART_RATE_SPACING:
                return 0
            self._last_heart_rate = vital.t
        return len(DECODERS[sent[0]](sent[1]).values) if await self.send(*sent) else 0

    def services(self) -> Mapping[Service, Mapping[Characteristic, Access]]:
        indicated = Access(sends=Properties.INDICATE)
        return {
            Service.HEART_RATE: {Characteristic.HEART_RATE: Access(sends=Properties.NOTIFY)},
            Service.BLOOD_PRESSURE: {Characteristic.BLOOD_PRESSURE: indicated},
            Service.HEALTH_THERMOMETER: {Characteristic.TEMPERATURE: indicated},
        }
