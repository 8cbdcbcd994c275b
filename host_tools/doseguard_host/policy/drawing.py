"""Draws an automaton as SVG: its locations in a row, edges onward above and edges back below."""

from collections import defaultdict
from dataclasses import dataclass
from html import escape

from doseguard.errors import InputError
from doseguard.monitors import Policy
from doseguard.monitors.automaton import Automaton, Edge
from doseguard_host.policy.guards import comparisons
from doseguard_host.policy.xml_export import automaton_of

MAX_DRAWN_LOCATIONS = 40
_MOST_LINES = 12
_CHARACTER, _LINE, _PAD, _PORT = 7.3, 16, 12, 14
_INK, _MUTED, _SAFE, _UNSAFE = "#1f2933", "#616e7c", ("#1b7f5c", "#e9f7f1"), ("#b42318", "#fdecea")
_SIGNS = {"<=": "≤", ">=": "≥", "==": "="}


@dataclass
class _Arrow:
    source: int
    target: int
    lines: list[str]
    lane: int = 0

    @property
    def onward(self) -> bool:
        return self.source < self.target

    @property
    def ends(self) -> tuple[int, int]:
        return min(self.source, self.target), max(self.source, self.target)


def draw(policy: Policy) -> str:
    """A whole SVG document, with no script and no style attribute."""
    automaton = automaton_of(policy)
    if len(automaton.locations) > MAX_DRAWN_LOCATIONS:
        raise InputError(
            f"'{policy.name}' has over {MAX_DRAWN_LOCATIONS} locations, too many to draw"
        )
    return _Drawing(automaton).svg(policy.name)


def _label(automaton: Automaton, edges: list[Edge]) -> list[str]:
    """Edges between two locations, with those that differ only in their symbol on one line."""
    groups: dict[str, list[str]] = defaultdict(list)
    for edge in edges:
        tests = [
            " ".join(_SIGNS.get(w, w) for w in c.split())
            for c in comparisons(edge.guard, automaton.clocks)
        ]
        resets = [f"{automaton.clocks[clock]} := 0" for clock in edge.resets]
        suffix = (f" [{', '.join(tests)}]" if tests else "") + (
            f" / {', '.join(resets)}" if resets else ""
        )
        groups[suffix].append(automaton.symbols[edge.symbol])
    lines = []
    for suffix, symbols in groups.items():
        if len(symbols) == len(automaton.symbols) > 1:
            symbols = ["any event"]
        lines += [", ".join(symbols[i : i + 2]) + suffix for i in range(0, len(symbols), 2)]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"… and {len(lines) - _MOST_LINES + 1} more lines"]
    return lines


def _width(lines: list[str]) -> float:
    return max(map(len, lines), default=0) * _CHARACTER + 2 * _PAD


def _text(x: float, y: float, text: str, colour: str = _INK, extra: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" fill="{colour}"{extra}>{escape(text)}</text>'


class _Drawing:
    def __init__(self, automaton: Automaton) -> None:
        self._locations = automaton.locations
        # Locations that accept come first, so that edges into a trap all run one way.
        order = sorted(
            range(len(self._locations)), key=lambda i: (i > 0, not self._locations[i][1])
        )
        self._locations = tuple(self._locations[index] for index in order)
        between: dict[tuple[int, int], list[Edge]] = defaultdict(list)
        for edge in automaton.edges:
            between[order.index(edge.source), order.index(edge.target)].append(edge)
        loops = [_label(automaton, between.pop((i, i), [])) for i in range(len(order))]
        self._stays = [[f"↻ {line}" for line in lines] for lines in loops]
        self._arrows = [_Arrow(*ends, _label(automaton, edges)) for ends, edges in between.items()]
        self._arrows.sort(key=lambda arrow: arrow.ends[1] - arrow.ends[0])
        self._lanes: dict[bool, list[list[_Arrow]]] = {True: [], False: []}
        for arrow in self._arrows:
            self._assign_lane(arrow)
        self._height = (max(map(len, self._stays)) + 2) * _LINE + 2 * _PAD
        self._top = 44 + self._depth(True, len(self._lanes[True]))
        self._boxes: list[tuple[float, float]] = []
        left = 48.0
        for index, (location, stays) in enumerate(zip(self._locations, self._stays, strict=True)):
            ports = sum(index in arrow.ends for arrow in self._arrows)
            width = max(
                _width([location.name + "  ", "not accepting", *stays]), (ports + 2) * _PORT
            )
            self._boxes.append((left, left + width))
            labels = [_width(arrow.lines) for arrow in self._arrows if arrow.ends[0] == index]
            left += width + max([32.0, *labels])

    def _assign_lane(self, arrow: _Arrow) -> None:
        lanes, (first, last) = self._lanes[arrow.onward], arrow.ends
        taken = [
            number
            for number, lane in enumerate(lanes)
            if any(other.ends[0] < last and first < other.ends[1] for other in lane)
        ]
        arrow.lane = max(taken, default=-1) + 1
        if arrow.lane == len(lanes):
            lanes.append([])
        lanes[arrow.lane].append(arrow)

    def _depth(self, above: bool, lanes: int) -> int:
        """How far the first `lanes` lanes and their labels reach from the boxes."""
        inner = self._lanes[above][:lanes]
        return 24 + sum(max(len(arrow.lines) for arrow in lane) * _LINE + 20 for lane in inner)

    def _port(self, arrow: _Arrow, index: int) -> float:
        """Where an arrow meets a box. Outer lanes meet it further in, so that they do not cross."""
        side = arrow.ends.index(index)
        others = [a for a in self._arrows if a.onward == arrow.onward and a.ends[side] == index]
        inset = (1 + sum(other.lane < arrow.lane for other in others)) * _PORT
        return self._boxes[index][0] + inset if side else self._boxes[index][1] - inset

    def _arrow(self, arrow: _Arrow) -> str:
        way = -1 if arrow.onward else 1
        edge = self._top if arrow.onward else self._top + self._height
        y = edge + way * self._depth(arrow.onward, arrow.lane)
        start, end = self._port(arrow, arrow.source), self._port(arrow, arrow.target)
        colour = _MUTED if self._locations[arrow.target].accepting else _UNSAFE[0]
        bend = -way * 8
        path = (
            f"M{start:.0f} {edge}V{y - way * 8}q0 {way * 8} {bend} {way * 8}"
            f"H{end - bend:.0f}q{bend} 0 {bend} {-way * 8}V{edge + way * 8}"
        )
        first_y = y - 7 - (len(arrow.lines) - 1) * _LINE if arrow.onward else y + _LINE
        x = self._boxes[arrow.ends[0]][1] + _PAD
        return (
            f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5"/>'
            f'<path d="M{end:.0f} {edge}l-5 {way * 10}h10z" fill="{colour}"/>'
        ) + "".join(_text(x, first_y + i * _LINE, line) for i, line in enumerate(arrow.lines))

    def _box(self, index: int) -> str:
        (left, right), location = self._boxes[index], self._locations[index]
        stroke, fill = _SAFE if location.accepting else _UNSAFE
        x, y = left + _PAD, self._top + _PAD + 11
        status = "accepting" if location.accepting else "not accepting"
        return "".join(
            [
                f'<rect x="{left:.0f}" y="{self._top}" width="{right - left:.0f}" '
                f'height="{self._height}" rx="10" fill="{fill}" stroke="{stroke}"/>',
                _text(x, y, location.name, extra=' font-weight="bold"'),
                _text(x, y + _LINE, status, stroke),
                *(
                    _text(x, y + (i + 2) * _LINE + 3, line, _MUTED)
                    for i, line in enumerate(self._stays[index])
                ),
            ]
        )

    def svg(self, title: str) -> str:
        width = max(self._boxes[-1][1] + 24, _width([title]) * 1.2)
        height = self._top + self._height + self._depth(False, len(self._lanes[False]))
        middle = self._top + self._height // 2
        return "\n".join(
            [
                f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height}" '
                f'viewBox="0 0 {width:.0f} {height}" role="img" '
                'font-family="monospace" font-size="12">',
                f"<title>The automaton of {escape(title)}</title>",
                '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
                _text(16, 26, title, extra=' font-size="14" font-weight="bold"'),
                f'<path d="M16 {middle}h24m7 0l-10 -5v10z" stroke="{_INK}" fill="{_INK}"/>',
                *map(self._box, range(len(self._locations))),
                *map(self._arrow, self._arrows),
                "</svg>\n",
            ]
        )
