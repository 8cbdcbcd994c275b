"""Parses VSMoN, the if-then language of Pendyala, Panda and Pinisetty (2024).

    policy    = "begin" ":=" statement "end" ";"
    statement = "if" "(" signal "=" band [ "/" band ] "," "time" relation duration ")"
                    "then" statement [ "else" statement ] ( "endif" | "end" "if" ) ";"
              | "return" ( "safe" | "unsafe" ) ";"
    relation  = "<" | "<=" | "≤" | "=" | "==" | ">=" | "≥" | ">"

A source declares a signal in one of four ways. `library/bands.vsmon` has the built-in ones.

    signal spo2: low < 90, normal       bands in rising order; a limit may be a parameter
    signal BP: systolic / diastolic     a pair of signals that each have low, normal and high
    signal door: open, shut             events only, for a trace's `event` column
    signal lactate                      a name only, for formulas

`BP = high/low` means a high systolic with a low diastolic. Plain `BP = high` means that either is
high, and `low` that either is low and neither is high. A pair makes one event once both of its
parts have been measured within two minutes.
"""

from dataclasses import dataclass
from typing import TypeAlias

from doseguard.monitors.ticks import MAX_DURATION_UNITS, to_ticks
from doseguard_host.policy.diagnostics import CompileError
from doseguard_host.policy.stl import MINUTES_IN, take_duration_unit
from doseguard_host.policy.tokens import Cursor, Token

RELATIONS = ("<", "<=", "=", ">=", ">")


@dataclass(frozen=True, eq=False)
class If:
    signal: Token
    bands: tuple[Token, ...]
    relation: str
    ticks: int
    then: "Statement"
    otherwise: "Statement"


# True is `return safe`, and False `return unsafe`.
Statement: TypeAlias = If | bool


class VsmonParser:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self.has_units = False

    def policy(self) -> Statement:
        cursor = self._cursor
        cursor.expect("begin")
        if not cursor.accept(":=") and not (cursor.accept(":") and cursor.accept("=")):
            raise cursor.unexpected("':='", "a policy starts with begin :=")
        body = self._statement()
        if cursor.peek().word == "endif" or cursor.peek(1).word == "if":
            raise cursor.unexpected("'end;'", "there is one 'end if;' too many")
        cursor.expect("end", "a policy closes with end;")
        cursor.accept(";")
        return body

    def _statement(self) -> Statement:
        cursor = self._cursor
        opening = cursor.one_of(("if", "return"), "a statement")
        if opening.word == "return":
            safe = cursor.one_of(("safe", "unsafe"), "a result").word == "safe"
            cursor.accept(";")
            return safe
        cursor.expect("(")
        signal = cursor.name("a signal", "a test looks like (HR = high, time > 10)")
        cursor.expect("=")
        bands = [cursor.name("a band", "use a band such as high, normal or low")]
        while cursor.accept("/"):
            bands.append(cursor.name("a band", "a pair looks like high/low"))
        cursor.expect(",", "a test looks like (HR = high, time > 10)")
        cursor.expect("time")
        relation = cursor.one_of(RELATIONS, "a comparison").word
        ticks = self._duration()
        if not cursor.accept(")"):
            raise cursor.unexpected("')'", "close the test", MINUTES_IN)
        cursor.expect("then")
        with cursor.nested():
            then = self._statement()
            otherwise = self._statement() if cursor.accept("else") else True
        self._end_if(opening)
        return If(signal, tuple(bands), relation, ticks, then, otherwise)

    def _duration(self) -> int:
        if self._cursor.peek().kind != "number":
            raise self._cursor.unexpected("a duration", "use a number that is not negative")
        token = self._cursor.take()
        minutes = take_duration_unit(self._cursor)
        self.has_units |= minutes is not None
        duration = float(token.text) * (minutes or 1)
        if duration > MAX_DURATION_UNITS:
            hint = f"keep it below {MAX_DURATION_UNITS:g}"
            raise CompileError(token.place, "this duration is too long", hint, "limit")
        return to_ticks(duration)

    def _end_if(self, opening: Token) -> None:
        cursor = self._cursor
        if cursor.peek().word == "end" and cursor.peek(1).word == "if":
            cursor.take()
        elif cursor.peek().word != "endif":
            hint = f"the 'if' of line {opening.place.line} needs its 'end if;'"
            near = () if cursor.peek().word == "end" else ("endif", "else")
            raise cursor.unexpected("'end if;'", hint, near)
        cursor.take()
        cursor.accept(";")
