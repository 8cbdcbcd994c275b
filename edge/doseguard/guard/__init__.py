"""The guard: an event goes in, and a decision comes out."""

from doseguard.guard.guard import Guard

__all__ = ["Guard"]
