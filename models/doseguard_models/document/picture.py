"""A document's charts as one matplotlib figure, for papers and notebooks.

It needs no display, and leaves pyplot's state alone. A plain install has no matplotlib.
"""

import io
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, cast
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import dates as mdates
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from doseguard.basics.units import DAY_S
from doseguard_models.document.axes import Axis
from doseguard_models.document.blocks import Beside, Block, Section
from doseguard_models.document.charts import Chart

# First Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = {
    "grey": "#999999", "blue": "#0072b2", "amber": "#e69f00", "green": "#009e73",
    "pink": "#cc79a7", "red": "#d55e00", "sky": "#56b4e9", "olive": "#b8ac1c", "ink": "#000000",
    "violet": "#6d4cc7", "teal": "#0a7f8a", "brown": "#7a4a21", "lilac": "#b79cf0",
}  # fmt: skip
_PIXELS_PER_IN, _MARGIN_IN = 100, 1.0
# TrueType, as publishers refuse matplotlib's default of Type 3.
_FONTS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
_ANCHORS = {"start": "left", "middle": "center", "end": "right"}
_MOST_LABELS = 30  # more would lie on each other


class _Figure(Figure):
    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with rc_context(_FONTS):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, though pyplot never saw it."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def to_picture(section: Section) -> Figure:
    """Charts that are `Beside` each other share a row."""
    rows = list(_rows(section))
    heights_in = [row[0].height / _PIXELS_PER_IN + _MARGIN_IN for row in rows]
    size_in = max(7.5, 3.0 * max(map(len, rows))), sum(heights_in) + _MARGIN_IN / 2
    figure = _Figure(figsize=size_in, dpi=150, layout="constrained")
    figure.suptitle(_literal(textwrap.fill(section.title, 80)), fontsize="medium")
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights_in)[:, 0]
    told = []
    for part, row in zip(parts, rows, strict=True):
        alike = all(chart.y == row[0].y for chart in row)
        panels = part.subplots(1, len(row), squeeze=False, sharey=alike)[0]
        for axes, chart in zip(panels, row, strict=True):
            _draw(axes, chart, 100 // len(row))
            if alike:
                axes.label_outer()
        keys = [axes.get_legend_handles_labels() for axes in panels]
        # A row with one legend has it below, where it hides nothing.
        is_shared = len({tuple(names) for _, names in keys if names}) == 1
        for axes, (handles, names) in zip(panels, keys, strict=True):
            if names and names not in told:
                told.append(names)
                place = {"loc": "outside lower center", "ncols": 4} if is_shared else {}
                (part if is_shared else axes).legend(handles, names, frameon=False, **place)
    return figure


def to_pdf(charts: Iterable[Chart]) -> bytes:
    """A page for each."""
    file = io.BytesIO()
    with rc_context(_FONTS), PdfPages(file) as pages:
        for chart in charts:
            pages.savefig(to_picture(Section("", chart)))
    return file.getvalue()


def _rows(block: Block) -> Iterator[list[Chart]]:
    if isinstance(block, Chart):
        yield [block]
    elif isinstance(block, Section):
        rows = [row for each in block.blocks for row in _rows(each)]
        side_by_side = rows and isinstance(block, Beside)
        yield from [[chart for row in rows for chart in row]] if side_by_side else rows


def _draw(axes: Any, chart: Chart, width: int) -> None:
    for mark in chart.marks:
        _mark(axes, chart, mark)
    _scale(axes, "x", chart.x)
    _scale(axes, "y", chart.y)
    axes.spines[["top", "right"]].set_visible(False)
    if not any(axis.title.startswith(chart.label) for axis in (chart.x, chart.y)):
        axes.set_title(_literal(textwrap.fill(chart.label, width)), fontsize="medium")
    if sum(len(label) + 2 for _, label in chart.x.ticks) > width:
        axes.tick_params("x", labelrotation=90)


def _mark(axes: Any, chart: Chart, mark: dict[str, Any]) -> None:
    per_x, per_y = _per(chart.x), _per(chart.y)
    x, y, low = mark["x"] / per_x, mark["y"] / per_y, mark.get("low", 0) / per_y
    breaks = np.flatnonzero(np.diff(mark["x"]) / chart.x.per_unit > mark.get("gap", np.inf)) + 1
    x, y, low = (np.insert(each, breaks, np.nan) for each in np.broadcast_arrays(x, y, low))
    style = {"color": _COLOURS[mark["tone"]], "label": _literal(mark["name"])}
    line = style | {"linewidth": 1.3, "linestyle": "--" if mark.get("dashed") else "-"}
    match mark["kind"]:
        case "line":
            axes.plot(x, y, **line)
        case "steps":
            axes.step(x, y, where="post", **line)
            if mark.get("filled"):
                axes.fill_between(x, y, step="post", alpha=0.25, lw=0, color=style["color"])
        case "band":
            axes.fill_between(x, low, y, alpha=0.15, linewidth=0, **style)
        case "stems":
            axes.vlines(x, low, y, linewidth=2.5, **style)
        case "dots":
            axes.scatter(x, y, s=20, alpha=0.8, linewidths=0, zorder=3, clip_on=False, **style)
        case "shade" | "bars":
            alpha = 0.08 if mark["kind"] == "shade" else 0.5
            width_x = mark["end"] / per_x - x
            axes.bar(x, y - low, width_x, low, align="edge", alpha=alpha, **style)
        case "text" if len(x) <= _MOST_LABELS:
            for *at, words in zip(x, y, map(_literal, mark["notes"]), strict=True):
                axes.annotate(words, at, ha=_ANCHORS[mark["anchor"]], va="bottom", size=8)


def _per(axis: Axis) -> float:
    """What an axis's values are divided by. matplotlib counts time in days."""
    return DAY_S if axis.zone else axis.per_unit


def _scale(axes: Any, side: str, axis: Axis) -> None:
    per, own = _per(axis), getattr(axes, f"{side}axis")
    if axis.ticks:
        values, labels = zip(*axis.ticks, strict=True)
        own.set_ticks(np.array(values) / per, list(map(_literal, labels)))
    elif axis.zone:
        zone, dates = ZoneInfo(axis.zone), cast(Any, mdates)  # which has no annotations
        own.set_major_locator(locator := dates.AutoDateLocator(zone))
        dated = dates.ConciseDateFormatter(locator, zone)
        own.set_major_formatter(dated if axis.dated else dates.DateFormatter("%H:%M", zone))
    own.set_label_text(_literal(axis.title))
    axes.set(**{f"{side}lim": (axis.low / per, axis.high / per)})


def _literal(name: str) -> str:
    """A user's name, which matplotlib must not read as a formula."""
    return name.replace("$", r"\$")
