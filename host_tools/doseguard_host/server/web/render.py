"""Turning values into pages. Templates escape everything that is not marked as markup."""

import re
import time
from collections.abc import Mapping
from datetime import datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
from fastapi import Response
from fastapi.responses import HTMLResponse, RedirectResponse

from doseguard.recording.clock import utc
from doseguard.units import DAY_S, HOUR_S, MINUTE_S, glucose_text
from doseguard_host.server.web.access import Login


def local_time(time_s: float, zone: str) -> datetime:
    return utc(time_s).astimezone(ZoneInfo(zone))


def _when(time_s: float, zone: str = "UTC") -> str:
    return f"{local_time(time_s, zone):%Y-%m-%d %H:%M}"


def _ago(time_s: float) -> str:
    elapsed_s = time.time() - time_s
    for unit_s, unit in ((DAY_S, "days"), (HOUR_S, "h"), (MINUTE_S, "min")):
        if abs(elapsed_s) >= 2 * unit_s:
            amount = f"{abs(elapsed_s) / unit_s:.0f} {unit}"
            return f"{amount} ago" if elapsed_s > 0 else f"{amount} ahead of this host's clock"
    return "just now"


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"when": _when, "ago": _ago, "glucose": glucose_text}


def page(template: str, login: Login | None, status: int = 200, **values: Any) -> Response:
    if login:
        values = {"csrf": login.csrf, "units": login.user.units, **values}
    html = _templates.get_template(f"{template}.html").render(
        user=login.user if login else None, **values
    )
    # A device's text may hold half a surrogate pair.
    return HTMLResponse(html.encode(errors="replace"), status)


def problem_page(status: int, detail: str, headers: Mapping[str, str] | None) -> Response:
    response = page("problem", None, status, title=HTTPStatus(status).phrase, detail=detail)
    response.headers.update(headers or {})
    return response


def redirect(path: str) -> Response:
    """Only ever to one of our own pages, whoever supplied the path."""
    return RedirectResponse(path if re.fullmatch(r"/(\w[\w/.?=&%:-]*)?", path) else "/", 303)


def download(text: str, name: str, media_type: str) -> Response:
    safe_name = re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip("-.")
    headers = {"Content-Disposition": f'attachment; filename="{safe_name}"'}
    return Response(text.encode(errors="replace"), media_type=media_type, headers=headers)
