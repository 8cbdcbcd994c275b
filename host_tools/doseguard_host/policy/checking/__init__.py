"""Checks a pack against a whole trace."""

from doseguard_host.policy.checking.checker import check_file, check_series
from doseguard_host.policy.checking.report import CheckOptions, Report, Result

__all__ = ["CheckOptions", "Report", "Result", "check_file", "check_series"]
