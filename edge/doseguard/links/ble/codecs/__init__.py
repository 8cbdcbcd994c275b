"""Bytes to values and back for the Bluetooth SIG's profiles. Nothing here touches a radio.

Every decoder either returns a value or raises `fields.GattDecodeError`.
"""
