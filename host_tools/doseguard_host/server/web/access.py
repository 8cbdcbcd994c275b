"""Who is asking, what they may see, and whether a form really came from our pages.

Every page depends on `Visitor` or `Administrator`, and every change on `Form`.
"""

import hmac
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import unquote, urlencode

from fastapi import Depends, HTTPException, Path, Request
from pydantic import Field
from starlette.datastructures import FormData, UploadFile

from doseguard.errors import InputError
from doseguard_host.server.context import Engine
from doseguard_host.server.limits import MAX_FORM_BYTES
from doseguard_host.server.store import devices, logins, people, schema
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.web.cards import Card, card_of
from doseguard_host.validation import Value, validated

SESSION_COOKIE = "doseguard_session"
NOTICE_COOKIE = "doseguard_notice"
MAX_FILES = 20
MAX_ID = 2**31 - 1

Id = Annotated[int, Path(ge=1, le=MAX_ID)]
_Whole = Annotated[int, Field(ge=0, lt=10**9)]


class NotLoggedIn(Exception):
    def __init__(self, request: Request) -> None:
        target = request.scope["path"] + "?" + request.scope["query_string"].decode("latin-1")
        returns = request.method == "GET" and target != "/?"
        self.login_url = "/login" + ("?" + urlencode({"next": target.rstrip("?")})) * returns


@dataclass(frozen=True)
class Login:
    user: Row
    token: str
    #: What their last change did, to be shown once.
    notice: str = ""
    #: The days in the address as a query, which links to a person's other pages keep.
    dates: str = ""
    #: The enrolled devices of the person in the address, which head each of that person's pages.
    cards: tuple[Card, ...] = ()

    @property
    def name(self) -> str:
        return str(self.user.name)

    @property
    def csrf(self) -> str:
        return csrf_token(self.token)


@dataclass(frozen=True)
class Fields:
    _data: FormData

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def texts(self, name: str) -> list[str]:
        values = [value for value in self._data.getlist(name) if isinstance(value, str)]
        if any("\0" in value for value in values):
            raise InputError(f"{name} holds a NUL character")
        return values

    def numbers(self, name: str) -> list[int]:
        return [validated(dict[str, _Whole], {name: text})[name] for text in self.texts(name)]

    def number(self, name: str) -> int:
        return next(iter(self.numbers(name)), 0)

    def read(self, kind: type[Value]) -> Value:
        """Each field of a dataclass, from the box of its name. An empty box leaves the default."""
        boxes = {name: self.text(name).strip() for name in self._data}
        return validated(kind, {name: text for name, text in boxes.items() if text})

    def files(self, name: str) -> list[UploadFile]:
        found = [v for v in self._data.getlist(name) if isinstance(v, UploadFile) and v.filename]
        if not found:
            raise InputError("choose a file first")
        return found


def csrf_token(cookie: str) -> str:
    """Another site can make a browser send the cookie, but cannot read it to work this out."""
    return hmac.new(cookie.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def client_address(request: Request) -> str:
    return request.client.host[:64] if request.client else "unknown"


def notice_for(request: Request) -> str:
    """Only a page that the browser will show takes the notice, and none that a script asks for."""
    shown = request.method == "GET" and "json" not in request.headers.get("accept", "")
    return unquote(request.cookies.get(NOTICE_COOKIE, "")) if shown else ""


def found(row: Row | None) -> Row:
    """What is forbidden and what does not exist look the same."""
    if row is None:
        raise HTTPException(404, "There is no such page, or it is not yours to see.")
    return row


async def read_form(request: Request, cookie: str) -> FormData:
    data = await request.form(max_files=MAX_FILES, max_fields=2000, max_part_size=MAX_FORM_BYTES)
    sent = str(data.get("csrf", "")).encode(errors="replace")
    own_site = request.headers.get("sec-fetch-site", "none") in ("same-origin", "none")
    if not (cookie and own_site and hmac.compare_digest(sent, csrf_token(cookie).encode())):
        await data.close()
        expired = "This form has expired. Reload the page and try again."
        raise HTTPException(403, expired, {"X-Form-Expired": "true"})
    return data


def _visitor(request: Request, engine: Engine) -> Login:
    token = request.cookies.get(SESSION_COOKIE, "")
    with engine.connect() as db:
        user = logins.session_user(db, token)
        if user is None:
            raise NotLoggedIn(request)
        cards = _cards(db, user, request.path_params.get("person_id", ""))
    dates = {
        key: request.query_params[key] for key in ("from", "to") if request.query_params.get(key)
    }
    return Login(user, token, notice_for(request), f"?{urlencode(dates)}" if dates else "", cards)


def _cards(db: Connection, user: Row, person_id: str) -> tuple[Card, ...]:
    if not (person_id.isdecimal() and len(person_id) < 10):
        return ()
    states = devices.states(db, people.seen_by(user) & (schema.people.c.id == int(person_id)))
    return tuple(card_of(state) for state in states if state.device.token_hash and state.latest)


Visitor = Annotated[Login, Depends(_visitor)]


async def _administrator(login: Visitor) -> Login:
    if not login.user.is_admin:
        raise HTTPException(403, "Only an administrator may do this.")
    return login


def _person(person_id: Id, login: Visitor, engine: Engine) -> Row:
    with engine.connect() as db:
        return found(people.get(db, login.user, person_id))


async def _form(request: Request, login: Visitor) -> AsyncIterator[Fields]:
    """The body is read only once its sender is known."""
    data = await read_form(request, login.token)
    try:
        yield Fields(data)
    finally:
        await data.close()


Administrator = Annotated[Login, Depends(_administrator)]
Person = Annotated[Row, Depends(_person)]
Form = Annotated[Fields, Depends(_form)]
