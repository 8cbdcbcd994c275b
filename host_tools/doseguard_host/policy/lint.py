"""Warnings about policies that compile, but cannot do what their writer means.

never_fires, always_fires   it cannot be violated, or satisfied, with glucose from 20 to 600
cannot_hold                 the sides of an `until`, `since` or `and` in it cannot hold together
past_horizon                it looks more than 60 minutes ahead
empty_window                a window holds none of the device's 5-minute steps
no_forecast                 it looks ahead at a signal of the guard that has no forecast
unknown_signal              it names a signal that is neither the guard's nor declared
hidden_signal               a parameter is named like a signal of the guard
wrong_response              it asks for the change of dose that makes it worse
"""

from collections.abc import Collection, Iterator

from doseguard.errors import closest
from doseguard.monitors import Pack, Policy, Verdict
from doseguard.monitors.arithmetic import linear_form
from doseguard.monitors.automaton import Automaton
from doseguard.monitors.formula import Formula, in_lower_case, names, nodes
from doseguard.monitors.horizon import FORECAST_SIGNAL, HORIZON_TICKS, STEP_TICKS
from doseguard.monitors.parameters import Bindings
from doseguard.monitors.signals import DOSE_SIGNALS, SIGNALS
from doseguard.monitors.supply import VITALS, misspelling_of
from doseguard.monitors.terms import (
    Atom,
    Shift,
    Temporal,
    Term,
    Until,
    Window,
    children,
    lower,
    signals_read,
    signals_read_ahead,
    subterms,
)
from doseguard.monitors.ticks import FOREVER, TICKS_PER_UNIT
from doseguard_host.policy.diagnostics import CompileError, Diagnostic, Place, warning
from doseguard_host.policy.satisfiable import Search
from doseguard_host.policy.source import DeclaredParameter, Draft
from doseguard_host.policy.stl import TIME_OF_DAY

# These warnings are about the device, and do not apply to checking a trace.
DEVICE_WARNINGS = (
    "past_horizon",
    "empty_window",
    "no_forecast",
    "unknown_signal",
    "wrong_response",
    "hidden_signal",
)

# What a sensor can report. A glucose outside it is most likely in mmol/L.
_RANGES = {FORECAST_SIGNAL: (20.0, 600.0), TIME_OF_DAY: (0.0, 24.0)}
_PAPERS_NAMES = {"bg": "glucose", "cgm": "glucose", "glucose_mgdl": "glucose", "bgt": "target"}
CANNOT_HOLD = "cannot_hold"
_CHECK_LOGIC = "check its comparisons, and 'and' against 'or'"
_NEVER, _ALWAYS = ("never_fires", "can never fire"), ("always_fires", "always fires")


def lint(
    policy: Policy, draft: Draft, bindings: Bindings, signals: Collection[str], for_guard: bool
) -> Iterator[Diagnostic]:
    """`signals` are the declared ones, which the device may get as vitals."""
    place, subject = draft.place, f"'{policy.name}'"
    if policy.automaton:
        if outcome := _automaton_outcome(policy.automaton):
            hint = "check its time guards, and which branches return unsafe"
            yield warning(place, outcome[0], f"{subject} {outcome[1]}", hint)
        return
    formula = bindings.expand(policy.formula)
    on_device = lower(in_lower_case(formula))
    if foregone := _foregone(policy, bindings, place):
        yield foregone
    yield from _about_the_forecast(on_device, subject, place)
    yield from _about_the_response(policy, on_device, place)
    declared = {name.casefold() for name in (*SIGNALS, *signals)}
    for name in names(formula, "signal"):
        if name.casefold() not in declared:
            at = draft.signals.get(name, place)
            yield from _unknown(name, at, policy, [*signals, *bindings.names], for_guard)


def newly_impossible(before: Pack, after: Pack) -> Iterator[str]:
    """Warnings about what cannot hold with the parameters of `after`, and could before."""
    old, new, place = Bindings(before.parameters), Bindings(after.parameters), Place("")
    for policy in after.policies:
        found = _foregone(policy, new, place) if policy.formula else None
        # A parameter may switch a policy off on purpose.
        if found and found.code != _NEVER[0] and found != _foregone(policy, old, place):
            yield f"with these parameters, {found.message}; {found.suggestion}"


def _foregone(policy: Policy, bindings: Bindings, place: Place) -> Diagnostic | None:
    """A warning if the formula, or a part of it, has the same outcome on every trace."""
    formula, subject = bindings.expand(policy.formula), f"'{policy.name}'"
    hint = _stuck_until(formula)
    for negated, (code, what) in ((False, _ALWAYS), (True, _NEVER)):
        if not Search(_RANGES).allows(tested := lower(formula, negated)):
            return warning(place, code, f"{subject} {what}", hint or _likely_slip(tested))
    if hint := hint or _contradiction(policy.formula):
        return warning(place, CANNOT_HOLD, f"a part of {subject} can never hold", hint)
    return None


def _unknown(
    name: str, place: Place, policy: Policy, others: list[str], for_guard: bool
) -> Iterator[Diagnostic]:
    """Any name can be a vital or a trace's column, so only a likely slip is an error."""
    doses = policy.response != "alert"
    typo, papers = misspelling_of(name, others), _PAPERS_NAMES.get(name.casefold())
    meant = typo or papers or closest(name, [*SIGNALS, *others], cutoff=0.8)
    hint = f"if it is a vital, declare it: signal {name}"
    if meant and name.casefold() not in VITALS:
        hint = f"did you mean '{meant}'? If it is a vital, declare it: signal {name}"
    if (typo and (doses or for_guard)) or (papers and doses and for_guard):
        raise CompileError(place, f"nothing supplies the signal '{name}'", hint, "unknown_signal")
    if meant or doses or for_guard:
        message = f"the guard has no signal '{name}', and will alert until such a vital comes"
        yield warning(place, "unknown_signal", message, hint)


def _likely_slip(term: Term) -> str:
    if TIME_OF_DAY in signals_read(term):
        return "time_of_day is in hours, from 0 to 24; for a night write during(22:00, 06:00)"
    if Search({}).allows(term):
        return "glucose is in mg/dL, from 20 to 600; for other units write 3.9 mmol/L"
    return _CHECK_LOGIC


def _stuck_until(formula: Formula) -> str | None:
    search = Search({})
    for operator, *operands in nodes(formula):
        if operator in ("until", "since") and _clash(operands[2:], search):
            return (
                f"'f {operator} g' needs f and g to hold at the same sample, which these "
                f"cannot; write (f or g) {operator} g"
            )
    return None


def _contradiction(written: Formula) -> str | None:
    """A hint if the parts of an `and` exclude each other. With parameters they may be meant to."""
    search = Search({})
    for node in nodes(written):
        if node[0] == "and" and not names(node, "param") and _clash(node[1:], search):
            return _likely_slip(lower(node))
    return None


def _clash(formulas: list[Formula], search: Search) -> bool:
    """Whether each can hold by itself, but not all at one sample."""
    terms = tuple(map(lower, formulas))
    return not search.allows(*terms) and all(map(search.allows, terms))


def hides_signal(declared: DeclaredParameter) -> Diagnostic:
    message = f"the parameter '{declared.name}' hides the guard's signal of that name"
    return warning(declared.place, "hidden_signal", message, f"call it {declared.name}_limit")


def _automaton_outcome(automaton: Automaton) -> tuple[str, str] | None:
    zeros = [0] * len(automaton.clocks)
    at_start = automaton.verdict(0, zeros)
    dead = [not place.accepting and not place.undecided for place in automaton.locations]
    first_edges = [edge for edge in automaton.edges if edge.source == 0]
    if at_start is Verdict.F or (first_edges and all(dead[edge.target] for edge in first_edges)):
        return _ALWAYS
    can_fail = any(dead) or any(not p.accepting and all(p.undecided) for p in automaton.locations)
    return _NEVER if at_start is Verdict.T or not can_fail else None


def _reach(term: Term) -> int:
    """How far ahead a term looks. Of an unbounded window, only the start counts."""
    inner = max(map(_reach, children(term)), default=0)
    if not isinstance(term, Temporal):
        return inner
    if isinstance(term, Shift):
        return inner if term.past else inner + STEP_TICKS
    return inner if term.past else inner + (term.start if term.end == FOREVER else term.end)


def _about_the_forecast(term: Term, subject: str, place: Place) -> Iterator[Diagnostic]:
    if (reach := _reach(term)) > HORIZON_TICKS:
        message = (
            f"{subject} looks {reach / TICKS_PER_UNIT:g} min ahead, past the forecast's horizon of "
            f"{HORIZON_TICKS // TICKS_PER_UNIT} min, so the device cuts its window short"
        )
        yield warning(place, "past_horizon", message, "shorten it, or use eventual_glucose")
    windows = [part for part in subterms(term) if isinstance(part, Window | Until)]
    if any(-(-window.start // STEP_TICKS) > window.end // STEP_TICKS for window in windows):
        message = f"{subject} has a window that holds none of the device's 5-minute steps"
        yield warning(place, "empty_window", message, "widen it")
    ahead = signals_read_ahead(term)
    if FORECAST_SIGNAL not in ahead and (held := sorted(ahead & SIGNALS.keys())):
        message = f"the device forecasts only glucose, so {subject} sees '{held[0]}' stay as it is"
        yield warning(place, "no_forecast", message, "look back with 'historically' or 'once'")


def _about_the_response(policy: Policy, term: Term, place: Place) -> Iterator[Diagnostic]:
    """Warn where the response pushes the dose the way that makes every comparison worse."""
    if policy.response == "alert":
        return
    slopes = {"eventual_glucose": -1, "rate": 1, "bolus": 1}
    if FORECAST_SIGNAL in signals_read_ahead(term):
        slopes[FORECAST_SIGNAL] = -1
    forms = [linear_form(part.expression) for part in subterms(term) if isinstance(part, Atom)]
    weights = [item for form in forms if form for item in form.weights.items()]
    helped_by_more = {weight * slopes[name] > 0 for name, weight in weights if name in slopes}
    reads_actions = any(name in DOSE_SIGNALS and name not in slopes for name, _ in weights)
    too_much = policy.response == "too_much_insulin"
    if helped_by_more == {too_much} and not reads_actions:
        way, other = ("less", "too_little_insulin") if too_much else ("more", "too_much_insulin")
        message = f"'{policy.name}' asks for {way} insulin, which can only make it worse"
        yield warning(place, "wrong_response", message, f"did you mean {other}?")
