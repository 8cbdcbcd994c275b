"""The routes. The page's files hold no data, and all else needs a pairing or a token."""

import json
import time
from collections.abc import Callable, Collection, Iterator
from functools import wraps
from pathlib import Path
from typing import Any

from bottle import Bottle, request, response, static_file

from doseguard.errors import InputError
from doseguard.event_json import MAX_LINE_BYTES, load_line
from doseguard.links.nightscout import followers as nightscout
from doseguard.links.nightscout.followers import State
from doseguard.wearer.client import NoAnswer
from doseguard.wearer.entries import adds_insulin
from doseguard.wearer.page.access import Access, refusal, scheme
from doseguard.wearer.page.feed import Feed
from doseguard.wearer.page.forms import FORMS, BadForm, Conflict, read_form
from doseguard.wearer.page.invitation import qr_data_uri
from doseguard.wearer.page.phones import Phone, Phones

STATIC = Path(__file__).with_name("static")
BEAT_S = 0.5
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none';"
    " form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
NO_GUARD = "The guard does not answer."


def make_app(feed: Feed, phones: Phones, names: Collection[str]) -> Any:
    access = Access(phones, names)
    page = _Page(feed, phones, access)
    app = Bottle()
    app.install(_as_json)
    app.add_hook("before_request", access.check_origin)
    app.add_hook("after_request", lambda: response.headers.update(HEADERS))
    app.default_error_handler = _plain_error
    app.get("/", callback=lambda: static_file("index.html", STATIC))
    app.get("/static/<name:path>", callback=lambda name: static_file(name, STATIC))
    app.post("/api/pair", callback=page.pair)
    app.get("/api/me", callback=page.me)
    app.get("/api/live", callback=page.live)
    app.post(f"/api/enter/<name:re:{'|'.join(FORMS)}>", callback=page.enter)
    app.post("/api/confirm", callback=page.confirm)
    app.post("/api/zone", callback=page.zone)
    app.post("/api/clock", callback=page.clock)
    app.post("/api/snooze", callback=page.snooze)
    app.get("/api/phones", callback=page.list_phones)
    app.post("/api/invite", callback=page.invite)
    app.post("/api/revoke", callback=page.revoke)
    app.get("/api/v1/<route:path>", callback=page.nightscout)
    app.get("/api/v2/<route:re:properties(?:/.*)?>", callback=page.nightscout)
    app.get("/<route:re:pebble>", callback=page.nightscout)
    return app


class _Page:
    def __init__(self, feed: Feed, phones: Phones, access: Access) -> None:
        self._feed = feed
        self._phones = phones
        self._access = access

    def pair(self) -> dict[str, Any]:
        fields = _body()
        self._access.pair(str(fields.get("code")), replace=fields.get("replace") is True)
        return {}

    def me(self) -> dict[str, Any]:
        return self._access.browser(renew=True).described()

    def live(self) -> Iterator[str]:
        """Server-sent events. Their beat is how a phone knows that its numbers are current."""
        phone = self._access.browser()
        response.content_type = "text/event-stream"
        return self._beats(phone)

    def enter(self, name: str) -> dict[str, Any]:
        self._access.wearer()
        fields, state = _body(), self._state()
        line = read_form(name, fields, state)
        if line is None:
            return {}
        if line.get("early_bolus") and (why := _why_no_dosing(state)):
            raise BadForm({"early_bolus": why})
        adds = name == "override" and adds_insulin(line, state.status["usual_target_mgdl"])
        if adds and (why := _why_no_dosing(state)):
            raise refusal(403, f"More insulin, or a lower target, counts as dosing. {why}")
        return self._feed.send(line)

    def zone(self) -> dict[str, Any]:
        phone = self._access.wearer()
        zone = {"timezone": _body().get("timezone"), "by": phone.name}
        return self._feed.send({"type": "zone", **zone})

    def clock(self) -> dict[str, Any]:
        phone = self._access.wearer()
        return self._feed.send({"type": "clock", "time": _body().get("time"), "by": phone.name})

    def confirm(self) -> dict[str, Any]:
        self._access.wearer()
        fields = _body()
        if why := _why_no_dosing(self._state()):
            raise refusal(403, why)
        choice = {"id": fields.get("id"), "override": fields.get("override")}
        return self._feed.send({"type": "confirm", **choice})

    def snooze(self) -> dict[str, Any]:
        """Only the alerts that the phone showed, so that one that has just begun still sounds."""
        self._access.wearer()
        fields = _body()
        seen = fields.get("alerts")
        for alert in self._state().status["alerts"]:
            if isinstance(seen, list) and alert["code"] in seen:
                quiet = {"alert": alert["code"], "minutes": fields.get("minutes")}
                self._feed.send({"type": "acknowledge", **quiet})
        return {}

    def list_phones(self) -> list[dict[str, Any]]:
        self._access.wearer()
        return [phone.described() for phone in self._phones.paired()]

    def invite(self) -> dict[str, Any]:
        """A follower only. The right to dose is handed out at the device itself."""
        self._access.wearer()
        code = self._phones.invite("follower", str(_body().get("name") or "A follower").strip())
        address = f"{scheme()}://{request.environ['HTTP_HOST']}"
        return {"code": code, "address": address, "qr": qr_data_uri(f"{address}/#{code}")}

    def revoke(self) -> dict[str, Any]:
        self._access.wearer()
        return self._phones.revoke(str(_body().get("id"))).described()

    def nightscout(self, route: str) -> Any:
        self._access.follower_app()
        answer = nightscout.answer(self._state(), route, dict(request.query.decode()))
        if answer is None:
            raise refusal(404, "This device does not serve that. See docs/wearer.md.")
        return answer

    def _state(self) -> State:
        state = self._feed.state()
        if state is None:
            raise refusal(503, f"{NO_GUARD} Nothing was sent to it.")
        return state

    def _beats(self, phone: Phone) -> Iterator[str]:
        yield "retry: 1000\n\n"
        history = None
        while phone in self._phones.paired():
            message: dict[str, Any] = {"status": None}
            if state := self._feed.state():
                message["status"] = {k: v for k, v in state.status.items() if k != "decisions"}
                message["no_dosing"] = _why_no_dosing(state)
                if state.history is not history:
                    history = message["history"] = state.history
            yield f"data: {json.dumps(message, separators=(',', ':'))}\n\n"
            time.sleep(BEAT_S)


def _why_no_dosing(state: State) -> str:
    if not state.status["page_dosing"]:
        return "Dosing from this page is off. The profile turns it on with [page] dosing = true."
    return "" if scheme() == "https" else "Dosing needs the page's https address."


def _body() -> dict[str, Any]:
    if request.content_length > MAX_LINE_BYTES:
        raise refusal(413, f"That is longer than the limit of {MAX_LINE_BYTES:,} bytes.")
    fields = load_line(request.body.read().decode(errors="replace"))
    if not isinstance(fields, dict):
        raise InputError("send a JSON object")
    return fields


def _as_json(route: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(route)
    def answering(**parts: str) -> Any:
        try:
            answer = route(**parts)
        except BadForm as error:
            raise refusal(422, "Check the marked fields.", faults=error.faults) from None
        except Conflict as error:
            message = "That entry has changed meanwhile, so nothing was done. Look at it again."
            raise refusal(409, message, entry=error.entry) from None
        except NoAnswer:
            raise refusal(504, f"{NO_GUARD} It may have heard.") from None
        except InputError as error:
            raise refusal(400, f"{error.cause[:1].upper()}{error.cause[1:]}.") from None
        if isinstance(answer, dict | list):
            response.content_type = "application/json"
            return json.dumps(answer)
        return answer

    return answering


def _plain_error(error: Any) -> str:
    response.content_type = "application/json"
    return json.dumps({"status": error.status_code, "message": error.status_line})
