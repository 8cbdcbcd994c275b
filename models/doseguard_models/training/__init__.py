"""Recordings to a calibrated, certified bundle."""
