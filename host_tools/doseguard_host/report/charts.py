"""Charts as inline SVG, with no script and no style attribute.

Shapes stretch with the page, while text and dots are placed by percentage and keep their size.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doseguard_host.report.axes import Axis
from doseguard_host.report.markup import Html, join, tag

Tone = Literal["ink", "blue", "green", "amber", "red", "violet", "teal", "pink", "grey"]
Anchor = Literal["start", "middle", "end"]

# Whole steps of this grid are finer than a pixel, and short to write.
_WIDTH, _HEIGHT = 2880, 500


class Chart:
    """Later marks lie on top. NaN breaks a line, and a `name` puts a mark in the legend."""

    def __init__(self, x: Axis, y: Axis, label: str, height: int = 240) -> None:
        self.x, self.y, self.label, self.height = x, y, label, height
        self._shapes: list[Html] = []
        self._overlay: list[Html] = []
        self.names: dict[str, str] = {}  # the legend: each name with its mark's classes

    def line(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        tone: Tone = "blue",
        name: str = "",
        *,
        dashed: bool = False,
        gap: float = np.inf,
    ) -> None:
        """A step in x wider than `gap` is not bridged."""
        path = "".join(_path(x, y) for x, y in self._runs(xs, gap, ys))
        self._shape(path, f"line {tone}" + " dashed" * dashed, name)

    def steps(
        self,
        edges: ArrayLike,
        ys: ArrayLike,
        tone: Tone = "blue",
        name: str = "",
        *,
        dashed: bool = False,
        filled: bool = False,
    ) -> None:
        """Each y holds from its edge to the next, so there is one edge more than there are ys."""
        xs, held = np.repeat(edges, 2)[1:-1], np.repeat(ys, 2)
        if filled:
            self.band(xs, np.zeros(len(held)), held, tone, name)
        self.line(xs, held, tone, "" if filled else name, dashed=dashed)

    def band(
        self,
        xs: ArrayLike,
        lows: ArrayLike,
        highs: ArrayLike,
        tone: Tone = "blue",
        name: str = "",
        *,
        gap: float = np.inf,
    ) -> None:
        runs = self._runs(xs, gap, lows, highs)
        path = "".join(_path(np.r_[x, x[::-1]], np.r_[hi, lo[::-1]]) + "z" for x, lo, hi in runs)
        self._shape(path, f"band {tone}", name)

    def area(self, xs: ArrayLike, ys: ArrayLike, tone: Tone = "grey", name: str = "") -> None:
        """A faint polygon behind the data."""
        path = "".join(_path(x, y) + "z" for x, y in self._runs(xs, np.inf, ys))
        self._shape(path, f"wash {tone}", name)

    def shade(
        self, x: tuple[float, float], y: tuple[float, float], tone: Tone, name: str = ""
    ) -> None:
        """A faint rectangle. An infinite end reaches the edge."""
        self.area([x[0], x[1], x[1], x[0]], [y[0], y[0], y[1], y[1]], tone, name)

    def bars(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        tone: Tone = "blue",
        name: str = "",
        *,
        width: ArrayLike = 0.7,
        base: ArrayLike = 0.0,
    ) -> None:
        """Bars from `base` to y, centred on x."""
        path = ""
        for x, top, foot, wide in np.column_stack(
            np.broadcast_arrays(xs, ys, base, width)
        ).tolist():
            corners = [x - wide / 2, x - wide / 2, x + wide / 2, x + wide / 2]
            runs = self._runs(corners, np.inf, [foot, top, top, foot])
            path += "".join(_path(*run) + "z" for run in runs)
        self._shape(path, f"bar {tone}", name)

    def stems(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        tone: Tone = "blue",
        name: str = "",
        base: ArrayLike = 0.0,
    ) -> None:
        """Upright strokes from `base` to y that keep their width, for doses and intervals."""
        points = [point for run in self._runs(xs, np.inf, ys, base) for point in run.T.tolist()]
        path = "".join(f"M{x} {foot}V{top - 5 * (top == foot)}" for x, top, foot in points)
        self._shape(path, f"stem {tone}", name)

    def dots(self, xs: ArrayLike, ys: ArrayLike, tone: Tone = "blue", name: str = "") -> None:
        points = {p for x, y in self._runs(xs, np.inf, ys) for p in zip(x, y, strict=True)}
        self._shape("".join(f"M{x} {y}h0" for x, y in sorted(points)), f"dots {tone}", name)

    def text(
        self, x: float, y: float, text: str, tone: Tone = "ink", anchor: Anchor = "middle"
    ) -> None:
        """A label just above the point."""
        left, top = self._percent(x, y)
        self._overlay.append(tag("text", text, x=left, y=top, dy=-5, class_=f"{tone} {anchor}"))

    def marker(self, x: float, y: float, tone: Tone, tooltip: str, target: str = "") -> None:
        """A large dot that explains itself, and leads to the element whose id is `target`."""
        left, top = self._percent(x, y)
        dot = tag("circle", tag("title", tooltip), cx=left, cy=top, r=6, class_=tone)
        self._overlay.append(tag("a", dot, href=f"#{target}") if target else dot)

    def plot(self) -> Html:
        """The grid and shapes alone, stretched to fill whatever holds them."""
        rows = "".join(f"M0 {round(_HEIGHT * (1 - s))}H{_WIDTH}" for s, _ in _ticks(self.y))
        uprights = "".join(f"M{round(_WIDTH * s)} 0V{_HEIGHT}" for s, _ in _ticks(self.x))
        grid = tag("path", d=rows + uprights, class_="grid")
        box = f"0 0 {_WIDTH} {_HEIGHT}"
        return tag("svg", grid, self._shapes, viewBox=box, preserveAspectRatio="none")

    def html(self) -> Html:
        picture = tag(
            "svg",
            self.plot(),
            self._axes(),
            self._overlay,
            height=self.height,
            aria_label=self.label,
        )
        caption = tag("figcaption", self.x.title) if self.x.title else None
        keys = [tag("li", tag("i", class_=style), name) for name, style in self.names.items()]
        legend = tag("ul", keys, class_="legend") if keys else None
        return join(tag("figure", picture, caption, class_="chart"), legend)

    def _axes(self) -> Html:
        across = [
            tag("text", name, x=f"{100 * s:.4g}%", y="100%", dy=16) for s, name in _ticks(self.x)
        ]
        up = [
            tag("text", name, y=f"{100 * (1 - s):.4g}%", x=-6, dy=4) for s, name in _ticks(self.y)
        ]
        return join(
            tag("g", across, class_="ticks middle" + " crowded" * (len(across) > 6)),
            tag("g", up, class_="ticks end"),
            tag("text", self.y.title, y=-9, class_="ticks") if self.y.title else None,
        )

    def _percent(self, x: float, y: float) -> tuple[str, str]:
        return f"{100 * self.x.share(x):.4g}%", f"{100 * (1 - self.y.share(y)):.4g}%"

    def _shape(self, path: str, style: str, name: str) -> None:
        if path:
            self._shapes.append(Html(f'<path class="{style}" d="{path}"/>'))
            if name:
                self.names.setdefault(name, style)

    def _runs(self, xs: ArrayLike, gap: float, *ys: ArrayLike) -> list[NDArray[np.int64]]:
        """Unbroken stretches on the grid, each with a row for x and one for every y."""
        across = np.atleast_1d(np.asarray(xs, dtype=np.float64))
        grid = [_WIDTH * self.x.share(across), *(_HEIGHT * (1 - self.y.share(y)) for y in ys)]
        points = np.vstack(np.broadcast_arrays(*grid))
        known = np.flatnonzero(~np.isnan(points).any(axis=0))
        breaks = np.diff(known) > 1
        if gap < np.inf:
            breaks |= np.diff(across[known]) > gap
        whole = np.rint(points[:, known]).astype(np.int64)
        return np.split(whole, np.flatnonzero(breaks) + 1, axis=1) if len(known) else []


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    return [(float(axis.share(value)), name) for value, name in axis.ticks]


def _path(x: NDArray[np.int64], y: NDArray[np.int64]) -> str:
    """Relative steps, with level stretches joined into one."""
    inner = np.r_[False, (y[1:-1] == y[:-2]) & (y[1:-1] == y[2:]), False][: len(y)]
    x, y = x[~inner], y[~inner]
    steps = np.column_stack([np.diff(x), np.diff(y)]).ravel().tolist() or [0, 0]
    return f"M{x[0]} {y[0]}l" + " ".join(map(str, steps)).replace(" -", "-")
