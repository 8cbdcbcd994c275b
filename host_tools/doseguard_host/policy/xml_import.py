"""Reads timed automata from UPPAAL's flat XML. Each template is one policy.

- Declarations are `clock`, `chan` and `const int`. The event `HR-high` is the channel `HR_high`.
- A location accepts if its name starts with `Final`. Invariants and urgent locations are refused.
- A transition has a `synchronisation` (`a?`), and may have a `guard` (`x > 2 && y <= 5`) and an
  `assignment` (`x=0`). Guards that overlap are refused. A missing edge leads to a trap.
- Events with no channel are ignored, unless there is a channel `other_event`, which takes them.
- A comment in the template keeps the policy's name, message and response.
- A DOCTYPE line is never loaded, and entity declarations are refused.

Exports write a duration that is no whole number of minutes as a decimal. They have been read back
by doseguard only, and not by UPPAAL.
"""

import json
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from doseguard.errors import closest, shown
from doseguard.monitors.automaton import (
    MAX_CLOCKS,
    MAX_EDGES,
    MAX_EDGES_PER_SYMBOL,
    MAX_LOCATIONS,
    MAX_SYMBOLS,
    Automaton,
    Edge,
    Guard,
    Location,
    Span,
    disjoint,
    overlap,
    symbol_key,
)
from doseguard.monitors.ticks import FOREVER, MAX_DURATION_UNITS, to_ticks
from doseguard_host.policy.source import Draft, Source, name_from_file
from doseguard_host.policy.translate import TRAP, span_for
from doseguard_host.policy.xml_export import (
    ACCEPTING_PREFIX,
    HEADER_FIELDS,
    HEADER_MARK,
    HEADER_VERSION,
)
from doseguard_host.policy.xml_tree import Node, read_xml

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_DECLARATION = re.compile(r"(clock|(?:urgent )?(?:broadcast )?chan|const int) (.+)")
_COMPARISON = re.compile(r"([\w.]+) ?(<=|>=|==|<|>) ?([\w.]+)")
_NUMBER = re.compile(r"[0-9]{1,11}(\.[0-9]{1,20})?")
_BAND = re.compile(r"(.+?)_(high|low|normal)(?:_(high|low|normal))?")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}
_MAX_LABEL = 1000
_MAX_TEMPLATES = 20


@dataclass
class _Names:
    clocks: list[str] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)
    constants: dict[str, str] = field(default_factory=dict)

    def declare(self, node: Node) -> None:
        for statement in filter(str.strip, _COMMENT.sub(" ", node.text).split(";")):
            match = _DECLARATION.fullmatch(" ".join(statement.split()))
            if match is None:
                message = f"cannot use the declaration {shown(statement.strip())}"
                raise node.error(message, "declare only clock, chan and const int")
            for item in match[2].split(","):
                name, _, value = (part.strip() for part in item.partition("="))
                if not (name.isidentifier() and len(name) <= 130):
                    raise node.error(f"{shown(name)} is not a plain name", "write arrays out")
                if match[1] == "const int":
                    self.constants[name] = value
                else:
                    (self.clocks if match[1] == "clock" else self.channels).append(name)
        if len(self.clocks) > MAX_CLOCKS or len(self.channels) > MAX_SYMBOLS:
            hint = f"use at most {MAX_CLOCKS} clocks and {MAX_SYMBOLS} channels"
            raise node.error("there are too many names", hint)
        for names in (self.clocks, [symbol_key(channel) for channel in self.channels]):
            if len(set(names)) < len(names):
                raise node.error("a name is declared twice, in some letter case", "rename one")


def from_xml(text: str, source: str) -> Source:
    root = read_xml(text, source)
    templates = root.all("template")
    if root.tag != "nta" or not 1 <= len(templates) <= _MAX_TEMPLATES:
        hint = f"it needs an <nta> with 1 to {_MAX_TEMPLATES} <template> elements"
        raise root.error("this is not a UPPAAL automaton", hint)
    drafts = []
    for number, template in enumerate(templates, 1):
        names = _Names()
        for declaration in (*root.all("declaration"), *template.all("declaration")):
            names.declare(declaration)
        draft = Draft(name_from_file(source, number), template.place)
        draft.automaton = _automaton(template, names)
        _read_header(template, draft)
        drafts.append(draft)
    return Source(drafts=drafts)


def _read_header(template: Node, draft: Draft) -> None:
    for node in template.all("declaration"):
        if not node.text.startswith(HEADER_MARK):
            continue
        try:
            header = json.loads(node.text.removeprefix(HEADER_MARK).partition("\n")[0])
            newer = header["version"] > HEADER_VERSION
            draft.header = {key: header[key] for key in HEADER_FIELDS}
        except (ValueError, LookupError, TypeError, RecursionError):
            raise node.error("the doseguard comment is damaged", "remove it") from None
        if newer:
            raise node.error("a newer doseguard wrote this file", "upgrade doseguard")
        draft.name, draft.has_units = str(draft.header.pop("name")), draft.header.pop("has_units")


def _position(node: Node, name: str, known: list[str] | dict[str, int], what: str) -> int:
    if name not in known:
        options: Collection[str] = known
        meant = closest(name, options)
        hint = f"did you mean '{meant}'?" if meant else "declare it"
        raise node.error(f"unknown {what} {shown(name)}", hint)
    return known.index(name) if isinstance(known, list) else known[name]


def _automaton(template: Node, names: _Names) -> Automaton:
    nodes, transitions = template.all("location"), template.all("transition")
    if len(nodes) > MAX_LOCATIONS or len(transitions) > MAX_EDGES:
        hint = f"use at most {MAX_LOCATIONS} locations and {MAX_EDGES} transitions"
        raise template.error("the automaton is too large", hint)
    if len(nodes) * len(names.channels) > MAX_EDGES:
        raise template.error(f"the automaton needs more than {MAX_EDGES} edges", "split it")
    init = template.one("init")
    start = init.attributes.get("ref", "")
    nodes.sort(key=lambda node: node.attributes.get("id") != start)
    ids = {node.attributes.get("id", ""): number for number, node in enumerate(nodes)}
    if len(ids) < len(nodes):
        raise template.error("two locations share an id", "give each its own")
    _position(init, start, ids, "location")
    edges: dict[tuple[int, int], list[Edge]] = defaultdict(list)
    for transition in transitions:
        if edge := _edge(transition, ids, names):
            rivals = edges[edge.source, edge.symbol]
            if len(rivals) >= MAX_EDGES_PER_SYMBOL:
                raise transition.error("a location has too many edges", "merge their guards")
            if not all(disjoint(edge.guard, rival.guard) for rival in rivals):
                message = "this transition's guard overlaps another's for the same event"
                raise transition.error(message, "make the automaton deterministic")
            rivals.append(edge)
    locations = [_location(node) for node in nodes]
    symbols = tuple(map(_symbol, names.channels))
    complete = _completed(template, edges, len(locations), len(symbols))
    if any(edge.target == len(locations) for edge in complete):
        complete += [Edge(len(locations), s, (), (), len(locations)) for s in range(len(symbols))]
        locations.append(Location(TRAP, False))
    return Automaton(tuple(names.clocks), symbols, tuple(locations), tuple(complete))


def _symbol(channel: str) -> str:
    match = _BAND.fullmatch(channel)
    return f"{match[1]}-{'/'.join(filter(None, match.groups()[1:]))}" if match else channel


def _location(node: Node) -> Location:
    invariants = [
        n for n in node.all("label") if n.attributes.get("kind") == "invariant" and n.text
    ]
    if invariants or node.all("urgent") or node.all("committed"):
        hint = "a monitor cannot make events happen, so use guards"
        raise node.error("a location cannot have an invariant, or be urgent or committed", hint)
    name = " ".join(n.text for n in node.all("name")) or node.attributes.get("id", "") or "unnamed"
    short = name.removeprefix(f"{ACCEPTING_PREFIX}_") or name
    return Location(short[:200], name.startswith(ACCEPTING_PREFIX))


def _edge(transition: Node, ids: dict[str, int], names: _Names) -> Edge | None:
    """None for a transition whose guard can never hold."""
    ends = transition.one("source"), transition.one("target")
    source, target = (_position(e, e.attributes.get("ref", ""), ids, "location") for e in ends)
    labels: dict[str, Node] = {}
    for label in filter(lambda label: label.text, transition.all("label")):
        kind = label.attributes.get("kind", "")
        known = kind in ("guard", "synchronisation", "assignment") and kind not in labels
        if kind != "comments" and (not known or len(label.text) > _MAX_LABEL):
            hint = "use one short guard, synchronisation and assignment"
            raise label.error(f"cannot use this {shown(kind)} label", hint)
        labels[kind] = label
    if not (event := labels.get("synchronisation")):
        raise transition.error("this transition has no event", "add a synchronisation such as a?")
    symbol = _position(event, event.text.rstrip("?! "), names.channels, "channel")
    guard = _guard(labels["guard"], names) if "guard" in labels else ()
    resets = _resets(labels["assignment"], names) if "assignment" in labels else ()
    return None if guard is None else Edge(source, symbol, guard, resets, target)


def _guard(label: Node, names: _Names) -> Guard | None:
    spans = []
    for part in re.split(r"&&|\band\b", " ".join(label.text.split())):
        if (text := part.strip("() ")) == "true":
            continue
        hint = "compare a clock with a number, and join comparisons with &&"
        if not (match := _COMPARISON.fullmatch(text)):
            raise label.error(f"cannot use the guard {shown(text)}", hint)
        clock, relation, bound = match.groups()
        if bound in names.clocks:
            clock, relation, bound = bound, _MIRRORED[relation], clock
        bound = names.constants.get(bound, bound)
        if not _NUMBER.fullmatch(bound) or float(bound) > MAX_DURATION_UNITS:
            raise label.error(f"cannot use the guard {shown(text)}", hint)
        position = _position(label, clock, names.clocks, "clock")
        spans.append(span_for(relation.replace("==", "="), to_ticks(float(bound)), position))
    return overlap(tuple(spans), ())


def _resets(label: Node, names: _Names) -> tuple[int, ...]:
    clocks = set()
    for part in filter(str.strip, re.split("[,;]", label.text)):
        if not (match := re.fullmatch(r"(\w+):?=0", "".join(part.split()))):
            raise label.error(f"cannot use the assignment {shown(part)}", "only reset clocks: x=0")
        clocks.add(_position(label, match[1], names.clocks, "clock"))
    return tuple(sorted(clocks))


def _completed(
    template: Node, edges: dict[tuple[int, int], list[Edge]], locations: int, symbols: int
) -> list[Edge]:
    """The edges, and one to a new trap wherever there was none."""
    complete: list[Edge] = []
    for source in range(locations):
        for symbol in range(symbols):
            uncovered: list[Guard] = [()]
            for edge in edges[source, symbol]:
                uncovered = [piece for box in uncovered for piece in _minus(box, edge.guard)]
                if len(uncovered) > MAX_EDGES_PER_SYMBOL or len(complete) > MAX_EDGES:
                    raise template.error("the missing edges are too many", "use simpler guards")
            complete += edges[source, symbol]
            complete += [Edge(source, symbol, guard, (), locations) for guard in uncovered]
    return complete


def _minus(box: Guard, hole: Guard) -> list[Guard]:
    if disjoint(box, hole):
        return [box]
    pieces = []
    for span in hole:
        for outside in (
            Span(span.clock, 0, span.first - 1),
            Span(span.clock, span.last + 1, FOREVER),
        ):
            if (piece := overlap(box, (outside,))) is not None:
                pieces.append(piece)
        box = overlap(box, (span,)) or ()
    return pieces
