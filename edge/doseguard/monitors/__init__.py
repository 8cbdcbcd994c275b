"""Runs compiled policies: STL-U formulas and timed automata. See docs/policies.md."""

from doseguard.monitors.api import EventMonitor, StlMonitor, StlStream
from doseguard.monitors.automaton import Verdict
from doseguard.monitors.monitor import PolicyMonitor
from doseguard.monitors.offline import RobustnessSeries
from doseguard.monitors.pack import Pack, load_pack, pack_from_json
from doseguard.monitors.policy import Policy, Violation
from doseguard.monitors.terms import Robustness

__all__ = [
    "EventMonitor",
    "Pack",
    "Policy",
    "PolicyMonitor",
    "Robustness",
    "RobustnessSeries",
    "StlMonitor",
    "StlStream",
    "Verdict",
    "Violation",
    "load_pack",
    "pack_from_json",
]
