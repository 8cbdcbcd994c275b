"""The application: the devices' API and the pages, over one database."""

import gc
import json
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from doseguard.errors import InputError
from doseguard_host.server import api
from doseguard_host.server.limits import Limits
from doseguard_host.server.options import CERTIFICATE_VARIABLE, DATABASE_VARIABLE
from doseguard_host.server.refusals import Conflict
from doseguard_host.server.store.database import connect
from doseguard_host.server.web import (
    accounts,
    administration,
    charts,
    files,
    home,
    policies,
    reports,
    study,
)
from doseguard_host.server.web.access import NotLoggedIn
from doseguard_host.server.web.render import problem_page, with_notice
from doseguard_host.validation import BadField, cause_of
from doseguard_models.document import script, stylesheet

PAGE_ROUTERS = [
    module.router
    for module in (accounts, home, study, charts, files, reports, policies, administration)
]


def create_app(database: str, certificate: str = "") -> FastAPI:
    """`open_database` must have run. `certificate` goes into the enrolment files issued here."""
    engine = connect(database)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        engine.dispose()

    app = FastAPI(
        title="doseguard host",
        version="1",
        lifespan=lifespan,
        redirect_slashes=False,
        docs_url=None,  # both viewers load their scripts from the internet
        redoc_url=None,
    )
    app.state.engine, app.state.certificate = engine, certificate
    app.add_middleware(Limits)
    app.include_router(api.router)
    for router in PAGE_ROUTERS:
        app.include_router(router, include_in_schema=False)
    app.add_route("/static/report.css", _report_styles, include_in_schema=False)
    app.add_route("/static/report.js", _report_script, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("web") / "static"))
    for kind in (HTTPException, RequestValidationError, InputError, ClientDisconnect, NotLoggedIn):
        app.add_exception_handler(kind, _refuse)
    return app


def worker_app() -> FastAPI:
    """Workers are new processes, so `serve` hands them its settings in the environment."""
    app = create_app(os.environ[DATABASE_VARIABLE], os.environ[CERTIFICATE_VARIABLE])
    # A long timeline makes some 100,000 small lists, and half its time went on looking for cycles.
    gc.freeze()
    gc.set_threshold(200_000)
    return app


async def _report_styles(_: Request) -> Response:
    return Response(stylesheet(), media_type="text/css")


async def _report_script(_: Request) -> Response:
    return Response(script(), media_type="text/javascript")


async def _refuse(request: Request, error: Exception) -> Response:
    # The pages' own script asks for JSON, to show the message beside the form.
    as_json = request.scope["path"].startswith("/api/") or "json" in request.headers.get(
        "accept", ""
    )
    status, detail, headers = 400, str(error), None
    more: dict[str, object] = {}
    match error:
        case NotLoggedIn() if as_json:
            status, detail = 401, "Your login has expired."
        case NotLoggedIn():
            notice = "Your login had expired, so nothing was changed." * (request.method == "POST")
            return with_notice(RedirectResponse(error.login_url, 303), notice)
        case BadField():
            more = {"field": error.field}
        case Conflict():
            status, more = 409, {"difference": error.difference, "fields": error.fields}
        case HTTPException():
            status, detail, headers = error.status_code, error.detail, error.headers
        case RequestValidationError():
            problems = (cause_of(each | {"loc": each["loc"][-1:]}) for each in error.errors())
            status, detail = 422, "; ".join(problems)
    if as_json:
        text = json.dumps({"detail": detail.encode(errors="replace").decode(), **more})
        return Response(text, status, headers, media_type="application/json")
    return problem_page(status, detail, headers)
