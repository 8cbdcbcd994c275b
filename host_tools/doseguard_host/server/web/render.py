"""Turning values into pages. Templates escape everything that is not marked as markup."""

import re
import time
from collections.abc import Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import jinja2
from fastapi import Response
from fastapi.responses import HTMLResponse, RedirectResponse

from doseguard.basics.units import DAY_S, HOUR_S, MINUTE_S, glucose_text
from doseguard.wearer.words import span_text
from doseguard_host.report import figures, range_bar, wording
from doseguard_host.report.glucose import level
from doseguard_host.server.web.access import NOTICE_COOKIE, Login
from doseguard_models.document import Figure, Figures
from doseguard_models.document.html import in_template


def _when(time_s: float, zone: str = "UTC") -> str:
    return f"{wording.local(time_s, ZoneInfo(zone)):%Y-%m-%d %H:%M}"


def ago(time_s: float) -> str:
    elapsed_s = time.time() - time_s
    for unit_s, unit in ((DAY_S, "days"), (HOUR_S, "h"), (MINUTE_S, "min")):
        if abs(elapsed_s) >= 2 * unit_s:
            amount = f"{abs(elapsed_s) / unit_s:.0f} {unit}"
            return f"{amount} ago" if elapsed_s > 0 else f"{amount} ahead of this host's clock"
    return "just now"


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    finalize=in_template,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"when": _when, "ago": ago, "glucose": glucose_text, "level": level}
_templates.filters |= {"in_units": wording.in_units, "duration": span_text}
_templates.globals |= {
    "figures": figures,
    "Figure": Figure,
    "Figures": Figures,
    "range_bar": range_bar,
    "plain_values": wording.plain_values,
    "counted": wording.counted,
    "alert_name": wording.alert_name,
    "alert_tone": wording.alert_tone,
}


def page(template: str, login: Login | None, status: int = 200, **values: Any) -> Response:
    """A page whose days are not the ones that were typed is a 400, with the reason by the field."""
    shared: dict[str, Any] = {"user": None, "notice": ""}
    if login:
        shared = {"user": login.user, "units": login.user.units, "csrf": login.csrf}
        shared |= {"notice": login.notice, "kept_dates": login.dates, "own_cards": login.cards}
    values = shared | values
    if (span := values.get("span")) and span.problem and span.problem.typed:
        status, values["kept_dates"] = 400, ""
    response = html(_templates.get_template(f"{template}.html").render(values), status)
    if values["notice"]:
        response.delete_cookie(NOTICE_COOKIE)
    return response


def html(text: str, status: int = 200) -> Response:
    # A device's text may hold half a surrogate pair.
    return HTMLResponse(text.encode(errors="replace"), status)


def problem_page(status: int, detail: str, headers: Mapping[str, str] | None) -> Response:
    response = page("problem", None, status, title=HTTPStatus(status).phrase, detail=detail)
    response.headers.update(headers or {})
    return response


def with_notice(response: Response, notice: str) -> Response:
    """The next page says what was done, whichever worker makes it."""
    if notice:
        text = quote(notice[:300], safe="", errors="replace")
        response.set_cookie(NOTICE_COOKIE, text, max_age=60, httponly=True, samesite="lax")
    return response


def redirect(path: str, notice: str = "") -> Response:
    """Only ever to one of our own pages, whoever supplied the path."""
    own = path if re.fullmatch(r"/(\w[\w/.?=&%:-]*)?", path) else "/"
    return with_notice(RedirectResponse(own, 303), notice)


def download(text: str, name: str, media_type: str) -> Response:
    safe_name = re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip("-.")
    headers = {"Content-Disposition": f'attachment; filename="{safe_name}"'}
    return Response(text.encode(errors="replace"), media_type=media_type, headers=headers)
