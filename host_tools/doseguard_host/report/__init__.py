"""Offline HTML reports: a page shell, charts and the timeline. Needs numpy alone."""

from doseguard_host.report.axes import Axis
from doseguard_host.report.charts import Chart, Tone
from doseguard_host.report.figures import summary_tiles
from doseguard_host.report.glucose import daily_profile, glucose_chart, range_bar
from doseguard_host.report.markup import Html, join, tag
from doseguard_host.report.page import (
    NOTICE,
    badge,
    columns,
    disclosure,
    page,
    script,
    section,
    stylesheet,
    table,
    tile,
    tiles,
)
from doseguard_host.report.timeline import Timeline
from doseguard_host.report.timeline_view import render_timeline

__all__ = [
    "NOTICE",
    "Axis",
    "Chart",
    "Html",
    "Timeline",
    "Tone",
    "badge",
    "columns",
    "daily_profile",
    "disclosure",
    "glucose_chart",
    "join",
    "page",
    "range_bar",
    "render_timeline",
    "script",
    "section",
    "stylesheet",
    "summary_tiles",
    "table",
    "tag",
    "tile",
    "tiles",
]
