"""True stories, the ways in which senders spoil them, and a checker that knows the true times.

A story is a list of the minute at which an event is handed over, the minute at which it
happened, and the event.
"""

import random
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np

from doseguard import events
from edge.tests.guard.days import LIMITS, SCHEDULED, scheduled
from edge.tests.guard.support import at, codes, make_profile, through_json
from edge.tests.kernel.advisors import Hostile, Obliging, guard_with

LAST_MIN = 400
SCHEDULE = np.array([scheduled(minute) for minute in range(LAST_MIN)])
# A step of up to 6 minutes is believed, so a wrong stamp can put the guard that far ahead.
BELIEVED_MIN = 6


def _remaining(age_min, peak=75.0, end=360.0):
    """The activity curve of oref0 and Loop, summed minute by minute."""
    tau = peak * (1 - peak / end) / (1 - 2 * peak / end)
    middles = np.arange(end) + 0.5
    activity = middles * (1 - middles / end) * np.exp(-middles / tau)
    return np.interp(age_min, np.arange(end + 1), 1 - np.r_[0, activity.cumsum()] / activity.sum())


LEFT = _remaining(np.arange(2 * LAST_MIN))
LEFT_OF_BASAL = _remaining(np.arange(2 * LAST_MIN) - 0.5)


def story(rng, cycles=12):
    """Readings and ticks, a greedy controller, meals, and a wearer who uses the pump too."""
    mgdl, slope, told = rng.choice([85, 110, 200, 300]), rng.uniform(-6, 3), []
    for minute in range(0, 5 * cycles, 5):
        t, chance = at(minute), rng.random()
        slope += rng.gauss(0, 2)
        mgdl = min(max(mgdl + slope, 45), 390)
        told.append((minute, events.Glucose(t, round(mgdl))))
        if chance < 0.08:
            told.append((minute, events.Carbs(t, rng.choice([20, 50]), f"m{minute}")))
        elif chance < 0.14:
            told.append((minute, events.Delivered(t, None, f"p{minute}", rng.uniform(6, 7), at=t)))
        elif chance < 0.19:
            told.append((minute, events.PumpState(t, rng.random() < 0.5, t)))
        if rng.random() < 0.7:
            rate, bolus_u = rng.choice([None, None, 0, 0.5, 3.0]), rng.choice([None, 0.5, 2.0, 4.0])
            told.append((minute, events.Command(t, f"c{minute}", rate, None, bolus_u)))
        else:
            told.append((minute, events.Tick(t)))
    return [(minute, minute, event) for minute, event in told]


def repeated(told, rng):
    """Single events and whole batches come again, as they were or with a fresh `t`."""
    spoiled = []
    for index, (minute, true_min, event) in enumerate(told):
        spoiled.append((minute, true_min, event))
        if rng.random() < 0.12:
            start = rng.randint(0, index)
            for _, then_min, again in told[start : min(start + rng.choice([1, 1, 9]), index + 1)]:
                if hasattr(again, "at") and rng.random() < 0.3:
                    again = replace(again, t=at(minute), at=again.at or again.t)
                spoiled.append((minute, then_min, again))
    return spoiled


def delayed(told, rng):
    """Some events are held up for minutes, and others overtake them."""
    waits = [rng.choice([1, 4, 12, 25, 50]) * (rng.random() < 0.15) for _ in told]
    late = [(minute + wait, *rest) for (minute, *rest), wait in zip(told, waits, strict=True)]
    return sorted(late, key=lambda each: each[0])


def reordered(told, rng):
    """For a while everything waits in a queue, which is then emptied in any order."""
    start = rng.randrange(len(told))
    queue = told[start : start + rng.randint(2, 12)]
    emptied = [(queue[-1][0], *rest) for _, *rest in rng.sample(queue, len(queue))]
    return told[:start] + emptied + told[start + len(queue) :]


def misstamped(told, rng):
    """Here and there a clock is ahead, by minutes or years. Ticks and commands may be behind."""
    spoiled, wrong_min = told[:2], -99
    for minute, true_min, event in told[2:]:
        # An old reading whose wrong date happens to be the present is a new one to anybody.
        old_reading = isinstance(event, events.Glucose) and true_min < minute
        if minute - wrong_min > 5 and not old_reading and rng.random() < 0.2:
            undated = not hasattr(event, "at")
            off_min = rng.choice([2, 9, 20, 45, 170, 1440, 10**6]) * rng.choice(
                [1, 1, 1 - 2 * undated]
            )
            key = "t" if undated or rng.random() < 0.5 else "at"
            event = replace(event, **{key: event.t + timedelta(minutes=off_min)})
            wrong_min = minute
        spoiled.append((minute, true_min, event))
    return spoiled


def restarted(told, rng):
    """The guard goes down, and its machine may have rebooted. None stands for that."""
    spoiled = []
    for minute, true_min, event in told:
        if spoiled and rng.random() < 0.08:
            spoiled += [(minute, minute, each) for each in [None, events.Restart(at(minute))]][
                : rng.choice([1, 2])
            ]
        spoiled.append((minute, true_min, event))
    return spoiled


SPOILERS = (delayed, reordered, repeated, misstamped, restarted)
PROPERTIES = {spoil.__name__: (spoil,) for spoil in SPOILERS} | {"all at once": SPOILERS}


@cache
def _profile(mode):
    return make_profile(mode=mode, therapy=SCHEDULED, limits=LIMITS)


class Checker:
    """A pump that obeys at the true minute, and the facts that the guard has been told."""

    def __init__(self, slack_min):
        self._slack_min = slack_min
        #: Once the guard has said that the clock moved, it cannot know how long a rate has run.
        self.misled = False
        self.sent_u, self.own_u = np.zeros(LAST_MIN), np.zeros(LAST_MIN)
        self.rates, self._runs = SCHEDULE.copy(), np.ones(LAST_MIN)
        self._ids, self._readings, self._stops = set(), {}, {}

    def tell(self, true_min, event):
        if isinstance(event, events.Glucose):
            self._readings[true_min] = event.mgdl
        elif isinstance(event, events.Delivered):
            self.own_u[true_min] = event.bolus_u
        elif isinstance(event, events.PumpState) and true_min not in self._stops:
            self._stops[true_min] = event.suspended
            for minute, stopped in sorted(self._stops.items()):
                self._runs[minute:] = not stopped
            if event.suspended:  # a stop ends the temporary rate
                self.rates[true_min:] = np.minimum(self.rates, SCHEDULE)[true_min:]

    def obey(self, minute, event, decision):
        if isinstance(event, events.Command):
            assert event.id not in self._ids or not decision.bolus_u, "an id was delivered twice"
            self._ids.add(event.id)
        if self._stops and self._stops[max(self._stops)]:
            assert (decision.basal_u_per_h, decision.bolus_u) == (None, 0), "a stop was lifted"
        if self._readings and self._readings[max(self._readings)] < 70:
            assert not (decision.bolus_u or decision.basal_u_per_h), "insulin went in in a low"
        self.sent_u[minute] += decision.bolus_u
        if decision.basal_u_per_h is not None:
            self.rates[minute:] = SCHEDULE[minute:]
            self.rates[minute : minute + int(decision.minutes)] = decision.basal_u_per_h
        if decision.bolus_u:
            self._check_limits(minute)

    def _check_limits(self, minute):
        excess_u = np.maximum(self.rates * self._runs - SCHEDULE, 0)[:minute] / 60
        from_min = max(minute + self._slack_min - 59, 0)
        hour_u = (self.sent_u + self.own_u)[from_min:].sum() + excess_u[from_min:].sum()
        assert hour_u + SCHEDULE[minute] <= LIMITS["max_hourly_u"] + 1e-6, "over the hourly limit"
        assert self._left_u(minute, excess_u) <= LIMITS["max_iob_u"] + 0.01, "over the IOB limit"

    def on_board_u(self, minute):
        basal_u = (self.rates * self._runs - SCHEDULE)[:minute] / 60
        if self.misled:  # withheld basal wears off too, by a little less if time is taken back
            return self._left_u(minute, 1.1 * np.minimum(basal_u, 0))
        return self._left_u(minute, basal_u)

    def _left_u(self, minute, basal_u):
        ages = minute + self._slack_min - np.arange(minute + 1)
        left_u = (self.sent_u + self.own_u)[: minute + 1] @ LEFT[ages]
        unsure_u = self._slack_min / 60 * LIMITS["max_basal_u_per_h"]
        return left_u + basal_u @ LEFT_OF_BASAL[ages[:-1]] - unsure_u


def check(seed, spoilers, show=None):
    """Tell one spoiled story, and fail if doubt earns insulin."""
    rng = random.Random(seed)
    told = story(rng)
    for spoil in spoilers:
        told = spoil(told, rng)
    advisor, mode = rng.choice([Obliging, Hostile]), rng.choice(["protect", "adaptive"])
    guard = guard_with(advisor, _profile(mode), seed)
    slack_min = BELIEVED_MIN * (misstamped in spoilers)
    checker = Checker(slack_min)
    minute = 0
    for handed_min, true_min, event in told:
        if event is None:
            state, guard = through_json(guard.state()), guard_with(advisor, _profile(mode), seed)
            guard.restore(state)
            continue
        # While every event is late, nothing can tell the guard the time, in whatever order.
        minute = max(minute, handed_min if event.t == at(handed_min) else true_min)
        decision = guard.step(event)
        if show:
            show(minute, true_min, event, decision)
        checker.misled |= "clock_jump" in decision.alerts
        checker.tell(true_min, event)
        checker.obey(minute, event, decision)
        # An event that is itself stamped ahead cannot be told from time that has passed.
        is_new = isinstance(event, events.Tick) or (
            decision.id and "repeated_id" not in codes(decision)
        )
        if not slack_min or (is_new and event.t == at(minute) and not hasattr(event, "at")):
            assert decision.iob_u >= checker.on_board_u(minute) - 0.01, "insulin was forgotten"
