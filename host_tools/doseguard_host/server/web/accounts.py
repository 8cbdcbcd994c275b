"""Logging in and out, and one's own settings."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from doseguard_host.server.context import Engine
from doseguard_host.server.store import credentials, logins, users
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.web import access
from doseguard_host.server.web.access import Fields, Form, Visitor
from doseguard_host.server.web.render import page, redirect
from doseguard_host.validation import BadField

router = APIRouter()

# The login form has no session yet to derive its token from.
_LOGIN_COOKIE = "doseguard_login"


async def _login_form(request: Request) -> Fields:
    data = await access.read_form(request, request.cookies.get(_LOGIN_COOKIE, ""))
    await data.close()
    return Fields(data)


@router.get("/login")
def login_page(request: Request, target: Annotated[str, Query(alias="next")] = "/") -> Response:
    cookie = request.cookies.get(_LOGIN_COOKIE, "")
    if not (cookie.isascii() and cookie.isalnum()):
        cookie = credentials.token_hash(credentials.new_token())
    response = page(
        "login",
        None,
        csrf=access.csrf_token(cookie),
        target=target,
        notice=access.notice_for(request),
    )
    return _with_cookie(request, response, _LOGIN_COOKIE, cookie)


@router.post("/login")
def log_in(
    request: Request, engine: Engine, form: Annotated[Fields, Depends(_login_form)]
) -> Response:
    user = _authenticated(request, engine, form.text("name"), form.text("password"))
    with engine.begin() as db:
        return logged_in(request, db, user, form.text("next"))


@router.post("/logout")
def log_out(engine: Engine, login: Visitor, _: Form) -> Response:
    with engine.begin() as db:
        logins.end_session(db, login.token)
    response = redirect("/login", "You are logged out.")
    response.delete_cookie(access.SESSION_COOKIE)
    return response


@router.get("/account")
def account_page(login: Visitor) -> Response:
    return page("account", login)


@router.post("/account/password")
def change_password(request: Request, engine: Engine, login: Visitor, form: Form) -> Response:
    if form.text("password") != form.text("again"):
        raise BadField("again", "the two new passwords differ")
    user = _authenticated(request, engine, login.name, form.text("current"))
    with engine.begin() as db:
        users.set_password(db, login.name, user, form.text("password"))
        return logged_in(
            request, db, user, "/", "Your password is changed, and you are logged out elsewhere."
        )


@router.post("/account/units")
def change_units(request: Request, engine: Engine, login: Visitor, form: Form) -> Response:
    with engine.begin() as db:
        users.set_units(db, login.user, form.text("units"))
    came_from = request.headers.get("referer", "").partition("://")[2]
    return redirect(
        "/" + came_from.partition("/")[2], f"Glucose is now shown in {form.text('units')}."
    )


def _authenticated(request: Request, engine: Engine, name: str, password: str) -> Row:
    try:
        user = logins.authenticate(engine, name, password, access.client_address(request))
    except logins.TooManyAttempts as error:
        raise HTTPException(429, error.cause, {"Retry-After": str(logins.WINDOW_S)}) from None
    if user is None:
        raise HTTPException(403, "The name or the password is wrong.")
    return user


def logged_in(
    request: Request, db: Connection, user: Row, target: str, notice: str = ""
) -> Response:
    token = logins.start_session(db, user, access.client_address(request))
    return _with_cookie(request, redirect(target, notice), access.SESSION_COOKIE, token)


def _with_cookie(request: Request, response: Response, name: str, value: str) -> Response:
    secure = request.scope["scheme"] == "https"
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=secure)
    return response
