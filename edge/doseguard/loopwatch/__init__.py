"""Notices when the whole loop drifts from its specification, and names the likely cause."""

from doseguard.loopwatch.finding import CAUSES, Finding
from doseguard.loopwatch.watch import LoopWatch

__all__ = ["CAUSES", "Finding", "LoopWatch"]
