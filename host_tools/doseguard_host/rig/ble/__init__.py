"""The rig's sensor, wearable and pump as Bluetooth peripherals, on a virtual link or on dongles."""

from doseguard_host.rig.ble.assembly import BluetoothRig, bluetooth_rig

__all__ = ["BluetoothRig", "bluetooth_rig"]
