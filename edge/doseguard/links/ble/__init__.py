"""Bluetooth LE: the standard profiles as I/O-free codecs, under thin drivers on bleak."""
