"""What has happened so far: events in any order and at any cadence, made into one account."""

from doseguard.history.history import History

__all__ = ["History"]
