"""The real-day trial: what the guard would have cost and saved on people's own days."""

from doseguard_host.realdays.report import real_days_report, real_days_table
from doseguard_host.realdays.trial import DEFAULT_ARMS, RealDays, run_real_days

__all__ = ["DEFAULT_ARMS", "RealDays", "real_days_report", "real_days_table", "run_real_days"]
