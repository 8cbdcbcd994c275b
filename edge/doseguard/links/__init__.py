"""Drivers for sensors and pumps. `base` holds the contracts that they all keep."""
