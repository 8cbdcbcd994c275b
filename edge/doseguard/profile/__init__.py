"""One person's settings."""

from doseguard.profile.reader import load_profile, profile_from_dict
from doseguard.profile.settings import Dosing, Limits, Mode, Profile, Pump, Therapy

__all__ = [
    "Dosing",
    "Limits",
    "Mode",
    "Profile",
    "Pump",
    "Therapy",
    "load_profile",
    "profile_from_dict",
]
