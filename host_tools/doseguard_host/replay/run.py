"""Replaying a recording or a journal."""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.units import DAY_S
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.events import Event
from doseguard.forecast import Bundle, load_bundle
from doseguard.journal import JournalReader
from doseguard.monitors import Pack, load_pack
from doseguard.profile import Profile
from doseguard.recording import Clock, Recording, estimate_profile
from doseguard.session.records import Setup
from doseguard.session.rederive import Player, Start, Step, script_of
from doseguard_host.account import Account
from doseguard_host.importers.journal import EventLog
from doseguard_host.replay.comparison import Judge
from doseguard_host.replay.cost import TRIAL_DAYS, cost_of
from doseguard_host.replay.gaps import Gaps, with_ticks
from doseguard_host.replay.result import Replay
from doseguard_host.replay.tally import Tally
from doseguard_host.report import settings
from doseguard_host.report.figures import midnight_s
from doseguard_host.study.plan import ALL_DAYS, Dates
from doseguard_host.trials.workers import Workers

OnStep = Callable[[Event, Decision], None]

#: A guard that does not start with its file first sees so many days, to learn the person.
LEAD_IN_DAYS = 7
#: A file with more days of readings is played in parts, which cores can share.
PART_DAYS = 62
_WORTH_A_PROCESS_S = 4 * DAY_S


def replay_recording(
    recording: Recording,
    profile: Profile | None = None,
    bundle: Bundle | None = None,
    pack: Pack | None = None,
    on_step: OnStep | None = None,
    *,
    dates: Dates = ALL_DAYS,
    with_cost: bool = False,
    jobs: int = 1,
) -> Replay:
    """Run the guard in shadow, whatever the profile's mode, as nothing recorded can be changed.

    The figures do not depend on `jobs`. With `on_step`, everything runs in this process.
    """
    used = replace(profile or estimate_profile(recording), mode="shadow")
    setup = Setup(
        used, bundle or load_bundle(used.model.bundle), pack or load_pack(used.policy.pack)
    )
    placed = recording.in_zone(used.timezone.key)
    # A file that names no zone may still have changed its clock, which no one zone then follows.
    is_own = placed.placed or not (placed.timezone or profile)
    clock = placed.clock if is_own else Clock.of_zone(used.timezone.key, *placed.span_s())
    shown = _cut(placed, dates, clock)
    jobs = 1 if on_step or np.ptp(shown.span_s()) < _WORTH_A_PROCESS_S else jobs
    spans_s = list(pairwise(_edges_s(placed, *dates.edges_s(clock))))
    rounds = math.ceil(len(spans_s) / jobs)
    # The parts of a round take about as long, so its first tells the progress of all.
    labels = {
        n * jobs: "replaying" + f", {n + 1} of {rounds}" * (rounds > 1) for n in range(rounds)
    }
    # The first part has no lead-in, so it goes last and shares its core with the trial.
    order = list(enumerate(spans_s))[:: -1 if jobs > 1 else 1]
    parts = {
        place: partial(_play, setup, placed, span_s, on_step, labels.get(n, ""))
        for n, (place, span_s) in enumerate(order)
    }
    cost = partial(cost_of, shown, profile, TRIAL_DAYS // min(len(parts), 2))
    tasks: list[Callable[[], Any]] = list(parts.values())
    tasks[-1:-1] = [cost] * with_cost
    done = dict(Workers(jobs).run(operator.call, tasks))
    tally = Tally.joined(done[parts[place]] for place in sorted(parts))
    return Replay(
        shown,
        used,
        "given" if profile else "estimated",
        clock,
        tally,
        Account.of_entries(tally.entries).watching(placed),
        [settings.Period(*shown.span_s(), used)],
        dates,
        parts=len(spans_s),
        cost=done.get(cost, {}),
    )


def _cut(recording: Recording, dates: Dates, clock: Clock) -> Recording:
    part = recording.between(*dates.edges_s(clock))
    if any(dates) and not part.readings:
        held = "; they run from {first} to {last}".format(**recording.summary())
        cause = "has no readings on those days" + held * bool(recording.readings)
        raise InputError(cause, recording.name)
    return part if any(dates) else recording


def _edges_s(recording: Recording, start_s: float, end_s: float) -> list[float]:
    time_s = recording.readings.between(start_s, end_s).time_s
    count = math.ceil(len(np.unique(time_s // DAY_S)) / PART_DAYS)
    return [start_s, *(part[0] for part in np.array_split(time_s, max(count, 1))[1:]), end_s]


def _play(
    setup: Setup,
    recording: Recording,
    span_s: tuple[float, float],
    on_step: OnStep | None,
    label: str,
) -> Tally:
    player, tally, gaps = Player(lambda _: setup), Tally(), Gaps()
    player.start(Start(setup.profile, {}))
    tally.entries.follow(setup.profile)
    start_s, end_s = span_s
    events: Iterable[Event] = [
        event
        for event in with_ticks(recording.events(setup.profile))
        if start_s - LEAD_IN_DAYS * DAY_S <= event.t.timestamp() < end_s
    ]
    for event in progress(events, label) if label else events:
        decision = player.play(Step.as_recorded(event)).decision
        assert decision
        in_gap = gaps.holds(event, decision)
        if event.t.timestamp() >= start_s:
            shown = _only_silent(decision) if in_gap else decision
            tally.entries.add(event, shown)
            tally.add(event, shown, in_gap=in_gap)
            if on_step:
                on_step(event, decision)
    return tally


def _only_silent(decision: Decision) -> Decision:
    """In a gap of a recording, all that counts is that there is no reading."""
    stale = tuple(code for code in decision.alerts if code == "glucose_stale")
    return replace(decision, would=None, alerts=stale)


def replay_journal(
    path: Path,
    profile: Profile | None = None,
    bundle: Bundle | None = None,
    pack: Pack | None = None,
    on_step: OnStep | None = None,
    *,
    verify: bool = False,
    dates: Dates = ALL_DAYS,
    with_cost: bool = False,
) -> Replay:
    """Score a journal's decisions as recorded or, with other settings, as they would have been."""
    given = {"profile": profile, "bundle": bundle, "pack": pack}
    others = {name: part for name, part in given.items() if part is not None}
    log, periods, changes = EventLog(), list[settings.Period](), []
    tally = Tally(log.entries)
    with JournalReader(path) as journal:
        used = profile or _first_profile(journal)
        judge = Judge(journal, others, verify)
        zone = used.timezone
        named_s = [midnight_s(day, zone) for day in dates if day] or [0.0]
        start_s, end_s = dates.edges_s(Clock.of_zone(zone.key, named_s[0], named_s[-1] + DAY_S))
        in_force = used, ""
        script = script_of(journal)
        for cue in progress(script, "replaying records", journal.last_seq - journal.pruned_seq):
            if isinstance(cue, Start):
                judge.start(cue)
                changes += [cue.record["change"]] if "change" in cue.record else []
                log.entries.follow(cue.profile)
                policies = pack.sha256 if pack else cue.record["pack"]["sha256"]
                in_force = profile or cue.profile, policies
                continue
            counts = start_s <= cue.time_s < end_s
            shown = judge.shown(cue, counts)
            log.add(cue.seq, cue.event, shown)
            if counts:
                settings.extend(periods, cue.time_s, *in_force)
                tally.add(cue.event, shown)
            if on_step:
                on_step(cue.event, shown)
    whole = replace(log.recording(), name=path.stem, units=used.units, timezone=zone.key)
    clock = Clock.of_zone(zone.key, *whole.span_s())
    replay = Replay(
        _cut(whole, dates, clock),
        used,
        "given" if profile else "journal",
        clock,
        tally,
        Account.of_entries(log.entries),
        periods or [settings.Period(0, 0, used)],
        dates,
        judge.comparison,
        changes=changes,
    )
    # A guard that acted is in the recorded doses already, and a trial would guard them twice.
    if with_cost and all(each.profile.mode == "shadow" for each in replay.periods) and not others:
        return replace(replay, cost=cost_of(replay.recording, replay.periods[-1].profile))
    return replay


def _first_profile(journal: JournalReader) -> Profile:
    for cue in script_of(journal):
        if isinstance(cue, Start):
            return cue.profile
    raise InputError("the journal holds no profile: pass --profile", journal.path)
