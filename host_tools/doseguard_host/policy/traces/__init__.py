"""Reads traces in blocks of rows, so that memory does not grow with the file."""

from doseguard_host.policy.traces.reader import read_trace
from doseguard_host.policy.traces.rows import Rows, Wanted

__all__ = ["Rows", "Wanted", "read_trace"]
