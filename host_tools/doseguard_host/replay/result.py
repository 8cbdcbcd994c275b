"""What a replay found."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from doseguard.profile import Profile
from doseguard.recording import Clock, Recording
from doseguard_host.account import Account
from doseguard_host.consensus import Period, consensus
from doseguard_host.replay.comparison import Comparison
from doseguard_host.replay.lows import Lows
from doseguard_host.replay.tally import Tally
from doseguard_host.report import settings
from doseguard_host.report.figures import days_of
from doseguard_host.study.plan import ALL_DAYS, Dates


@dataclass(frozen=True)
class Replay:
    recording: Recording
    profile: Profile
    #: "given", "estimated" or "journal".
    profile_source: str
    #: The person's, which says when their days begin.
    clock: Clock
    tally: Tally
    #: With the days before and after `dates`.
    whole: Account
    #: Each of the settings that were in force. `profile` is the first.
    periods: list[settings.Period]
    dates: Dates = ALL_DAYS
    comparison: Comparison | None = None
    #: How many guards the recording was played to, one after another. A journal has its own.
    parts: int = 0
    #: Who changed a journal's settings and why, as its records have it.
    changes: list[dict[str, Any]] = field(default_factory=list)
    #: The real-day trial's figures, if they were asked for and can be had.
    cost: dict[str, Any] = field(default_factory=dict)
    #: The rest of today does not count as time without readings.
    now_s: float = field(default_factory=lambda: time.time())

    @cached_property
    def account(self) -> Account:
        if not any(self.dates):
            return self.whole
        return self.whole.between(*self.days.edges_s(self.clock))

    @cached_property
    def days(self) -> Period:
        """Where `dates` are open, those of the first and last reading."""
        readings = self.whole.readings.between(*self.dates.edges_s(self.clock))
        read = Period.around(readings.time_s if readings else np.zeros(1), self.clock)
        return self.dates.closed_by(read)

    @cached_property
    def consensus(self) -> dict[str, Any]:
        return consensus(self.account.readings, self.clock, self.days, self.now_s)

    @cached_property
    def lows(self) -> Lows:
        return Lows(self.account, self.whole, self.tally, self.profile, self.clock)

    @property
    def is_hypothetical(self) -> bool:
        """Whether the verdicts were never carried out."""
        what_if = self.comparison is not None and not self.comparison.exact
        return what_if or all(period.profile.mode == "shadow" for period in self.periods)

    @cached_property
    def days_without_readings(self) -> int:
        """Of those on which anything was recorded."""
        days = days_of(self.account, self.profile.timezone)
        return sum(not day.account.readings for day in days)

    def to_json(self) -> dict[str, Any]:
        return self._figures

    @cached_property
    def _figures(self) -> dict[str, Any]:
        totals = self.account.totals().to_json()
        document = self.recording.summary() | self.tally.to_json(self.account)
        document |= {
            "glucose": totals.pop("glucose"),
            "totals": totals,
            "consensus": self.consensus,
            **self.lows.to_json(),
            "profile_source": self.profile_source,
            "profile": self.profile.to_dict() | {"mode": self.profile.mode},
            "periods": [period.to_json() for period in self.periods],
            "days_without_readings": self.days_without_readings,
        }
        document |= {"cost": self.cost} if self.cost else {}
        return document | ({"comparison": self.comparison.to_json()} if self.comparison else {})
