"""The Bluetooth SIG's assigned numbers for the services and characteristics in use."""

from enum import IntEnum


class AssignedNumber(IntEnum):
    @property
    def uuid(self) -> str:
        return f"0000{self.value:04x}-0000-1000-8000-00805f9b34fb"

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Service(AssignedNumber):
    HEALTH_THERMOMETER = 0x1809
    HEART_RATE = 0x180D
    BLOOD_PRESSURE = 0x1810
    CONTINUOUS_GLUCOSE = 0x181F
    INSULIN_DELIVERY = 0x183A


class Characteristic(AssignedNumber):
    TEMPERATURE = 0x2A1C
    BLOOD_PRESSURE = 0x2A35
    HEART_RATE = 0x2A37
    CGM_RECORD_ACCESS = 0x2A52
    CGM_MEASUREMENT = 0x2AA7
    CGM_FEATURE = 0x2AA8
    CGM_STATUS = 0x2AA9
    CGM_SESSION_START = 0x2AAA
    CGM_SESSION_RUN_TIME = 0x2AAB
    CGM_OPERATIONS = 0x2AAC
    PUMP_STATUS_CHANGED = 0x2B20
    PUMP_STATUS = 0x2B21
    PUMP_ANNUNCIATION = 0x2B22
    PUMP_FEATURES = 0x2B23
    PUMP_STATUS_READER = 0x2B24
    PUMP_COMMAND = 0x2B25
    PUMP_COMMAND_DATA = 0x2B26
    PUMP_RECORD_ACCESS = 0x2B27
    PUMP_HISTORY = 0x2B28
