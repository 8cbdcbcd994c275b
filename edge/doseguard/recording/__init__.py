"""One person's recorded data, and how it becomes events for the guard."""

from doseguard.recording.clock import Clock
from doseguard.recording.estimate import estimate_profile
from doseguard.recording.loading import ImportOptions, add_import_arguments, load_recording
from doseguard.recording.recording import Recording, Skipped
from doseguard.recording.series import Series

__all__ = [
    "Clock",
    "ImportOptions",
    "Recording",
    "Series",
    "Skipped",
    "add_import_arguments",
    "estimate_profile",
    "load_recording",
]
