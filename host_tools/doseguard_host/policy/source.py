"""Parses a policy file: its parameters, signals and policies, in either language."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from doseguard.monitors.automaton import Automaton
from doseguard.monitors.bands import PAIR_BANDS, Limit, Signal
from doseguard.monitors.formula import Formula
from doseguard.monitors.parameters import Parameter
from doseguard.monitors.policy import MAX_MESSAGE, MAX_PRIORITY, RESPONSES, SEVERITIES
from doseguard_host.policy.diagnostics import CompileError, Place
from doseguard_host.policy.stl import INFIXES, KEYWORDS, StlParser
from doseguard_host.policy.tokens import MAX_NAME, Cursor, Token
from doseguard_host.policy.vsmon import Statement, VsmonParser

_FIELDS = ("message", "severity", "response", "priority", "code", "require")
_DECLARATIONS = ("param", "signal", "policy")


@dataclass
class Draft:
    """A policy as written. It has one of `formula`, `statement` and `automaton`."""

    name: str
    place: Place
    header: dict[str, Any] = field(default_factory=dict)
    bare: bool = False
    has_units: bool = False
    formula: Formula | None = None
    statement: Statement | None = None
    automaton: Automaton | None = None
    signals: dict[str, Place] = field(default_factory=dict)
    message_place: Place | None = None


@dataclass(frozen=True)
class DeclaredParameter:
    name: str
    place: Place
    parameter: Parameter
    has_units: bool


@dataclass(frozen=True)
class DeclaredSignal:
    name: str
    place: Place
    signal: Signal


@dataclass
class Source:
    parameters: list[DeclaredParameter] = field(default_factory=list)
    signals: list[DeclaredSignal] = field(default_factory=list)
    drafts: list[Draft] = field(default_factory=list)


def parameter_names(tokens: list[Token]) -> set[str]:
    """Found ahead of parsing, so that a parameter can be used before it is declared."""
    triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
    return {name.text for first, name, sign in triples if (first.word, sign.word) == ("param", "=")}


def name_from_file(source: str, number: int = 1) -> str:
    stem = "".join(filter(str.isprintable, PurePath(source).stem))[: MAX_NAME - 6] or "policy"
    return stem if number == 1 else f"{stem}_{number}"


def code_from_name(name: str) -> str:
    code = re.sub(r"\W", "_", name)
    return code if re.match(r"[^\W\d]", code) else f"_{code}"[:MAX_NAME]


def parse_source(tokens: list[Token], parameters: Collection[str]) -> Source:
    return _FileParser(Cursor(tokens), parameters).parse()


class _FileParser:
    def __init__(self, cursor: Cursor, parameters: Collection[str]) -> None:
        self._cursor = cursor
        self._parameters = parameters
        self._source = Source()

    def parse(self) -> Source:
        cursor = self._cursor
        readers = {"param": self._parameter, "signal": self._signal, "policy": self._policy}
        while cursor.peek().kind != "end":
            first, second = cursor.peek(), cursor.peek(1)
            two_names = first.kind == second.kind == "name" and second.word not in INFIXES
            if two_names and first.word not in KEYWORDS:
                if first.word not in readers:
                    what, hint = (
                        "a declaration or an operator",
                        "join conditions with 'and' or 'or'",
                    )
                    raise cursor.unexpected(what, hint, (*readers, *KEYWORDS, "begin"))
                readers[cursor.take().word]()
            else:
                self._bare()
            cursor.accept(";")
        return self._source

    def _parameter(self) -> None:
        cursor = self._cursor
        name = cursor.name("the parameter's name")
        if name.word in KEYWORDS:
            raise CompileError(name.place, f"{name} is a keyword", "choose another name")
        cursor.expect("=", f"a parameter looks like: param {name.text} = 70")
        parser = StlParser(cursor, self._parameters)
        value, allowed = parser.expression(), None
        if cursor.accept("in"):
            opening = cursor.expect("[")
            least, _, most = parser.expression(), cursor.expect(","), parser.expression()
            cursor.expect("]")
            if not (isinstance(least, float) and isinstance(most, float) and least <= most):
                raise CompileError(opening.place, "this is not a range", "write it as in [54, 120]")
            allowed = least, most
        parameter = Parameter(value, allowed)
        declared = DeclaredParameter(name.text, name.place, parameter, parser.has_units)
        self._source.parameters.append(declared)

    def _signal(self) -> None:
        cursor = self._cursor
        name = cursor.name("the signal's name")
        if not cursor.accept(":"):
            signal = Signal(("any",))  # only a name, for formulas
        elif cursor.peek(1).word == "/":
            first, _, second = cursor.name("a signal"), cursor.take(), cursor.name("a signal")
            signal = Signal(PAIR_BANDS, parts=(first.text, second.text))
        else:
            signal = self._bands(name)
        self._source.signals.append(DeclaredSignal(name.text, name.place, signal))

    def _bands(self, name: Token) -> Signal:
        cursor = self._cursor
        bands: list[str] = []
        limits: list[Limit | None] = []
        while not bands or cursor.accept(","):
            band = cursor.name("a band's name")
            if band.word in bands:
                raise CompileError(band.place, f"the band {band} comes twice", "rename one")
            bands.append(band.word)
            relation = cursor.accept("<", "<=")
            value = StlParser(cursor, self._parameters).expression() if relation else None
            limits.append(Limit(value, relation.word == "<=") if relation else None)
        given = tuple(limit for limit in limits if limit)
        if limits[-1] or len(given) not in (0, len(bands) - 1) or cursor.peek().word in (">", ">="):
            message = "every band but the last needs an upper limit"
            raise CompileError(name.place, message, "write them as low < 60, normal <= 100, high")
        return Signal(tuple(bands), given)

    def _policy(self) -> None:
        cursor = self._cursor
        name = cursor.name("the policy's name")
        draft, seen = Draft(name.text, name.place), set()
        cursor.expect("{")
        while not cursor.accept("}"):
            if cursor.peek().word not in _FIELDS:
                hint = f"a policy has {', '.join(_FIELDS)}, and closes with }}"
                raise cursor.unexpected("a field or '}'", hint, (*_FIELDS, *INFIXES))
            key = cursor.take()
            if key.word in seen:
                raise CompileError(key.place, f"{key} is given twice", "remove one")
            seen.add(key.word)
            cursor.expect(":")
            if key.word == "require":
                self._body(draft)
            else:
                draft.header[key.word] = self._field(key.word, draft)
            cursor.accept(";", ",")
        if "require" not in seen:
            hint = "add a line such as require: glucose > 70"
            raise CompileError(name.place, f"the policy {name} requires nothing", hint)
        self._source.drafts.append(draft)

    def _field(self, key: str, draft: Draft) -> str | int:
        cursor, token = self._cursor, self._cursor.peek()
        if key in ("severity", "response"):
            return cursor.one_of(SEVERITIES if key == "severity" else RESPONSES, f"a {key}").word
        if key == "code":
            return cursor.name("an alert's code").text
        if key == "priority":
            if not re.fullmatch("[0-9]{1,4}", token.word) or int(token.word) > MAX_PRIORITY:
                raise cursor.unexpected("a priority", f"use a whole number up to {MAX_PRIORITY}")
            return int(cursor.take().text)
        if token.kind != "string":
            raise cursor.unexpected("a message", 'put it in "double quotes"')
        draft.message_place = token.place
        words = []
        while cursor.peek().kind == "string":
            words += cursor.take().text.split()
        message = " ".join(words)
        if not (0 < len(message) <= MAX_MESSAGE and message.isprintable()):
            hint = f"use 1 to {MAX_MESSAGE} printable characters"
            raise CompileError(token.place, "this message cannot be shown", hint)
        return message

    def _starts_vsmon(self) -> bool:
        first, second = self._cursor.peek(), self._cursor.peek(1)
        return second.word == ":=" or (first.word == "begin" and second.word in (":", "=", "if"))

    def _body(self, draft: Draft) -> None:
        in_vsmon_file = draft.place.source.lower().endswith(".vsmon")
        if self._starts_vsmon() or (draft.bare and in_vsmon_file):
            vsmon = VsmonParser(self._cursor)
            draft.statement = vsmon.policy()
            draft.has_units = vsmon.has_units
        else:
            stl = StlParser(self._cursor, self._parameters)
            draft.formula = stl.formula()
            draft.has_units, draft.signals = stl.has_units, stl.signals

    def _bare(self) -> None:
        cursor, start = self._cursor, self._cursor.peek()
        earlier = sum(draft.bare for draft in self._source.drafts)
        draft = Draft(name_from_file(start.place.source, earlier + 1), start.place, bare=True)
        self._body(draft)
        self._source.drafts.append(draft)
        if draft.formula and cursor.peek().word not in ("", ";", *_DECLARATIONS):
            hint = "join conditions with 'and' or 'or', or end a formula with ';'"
            raise cursor.unexpected("an operator or the end of the formula", hint, INFIXES)
