"""Importers: people's files, recognised by their content, as recordings."""

from doseguard_host.importers.detect import read_recording
from doseguard_host.importers.writer import tidy_csv

__all__ = ["read_recording", "tidy_csv"]
