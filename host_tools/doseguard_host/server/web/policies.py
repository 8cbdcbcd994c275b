"""The policy editor: check as you type, try on the person's history, publish, and go back."""

from dataclasses import asdict

from fastapi import APIRouter, Response
from markupsafe import Markup

from doseguard.errors import InputError
from doseguard.monitors import Pack, PolicyMonitor, load_pack, pack_from_json
from doseguard_host import policy
from doseguard_host.server.context import Engine
from doseguard_host.server.store import devices, packs, schema
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.history import device_profiles
from doseguard_host.server.web import drafts
from doseguard_host.server.web.access import Administrator, Form, Id, Person, Visitor, found
from doseguard_host.server.web.drafts import Draft
from doseguard_host.server.web.render import download, page, redirect
from doseguard_host.server.web.span import choose_span

router = APIRouter(prefix="/people/{person_id}/policies")

_MAX_DRAWINGS = 12


def published_pack(db: Connection, person: Row) -> Pack:
    """The newest that was published, or else the one that devices ship with."""
    row = packs.newest(db, person.id)
    return pack_from_json(row.pack) if row and row.pack else load_pack()


@router.get("")
def editor(engine: Engine, login: Visitor, person: Person) -> Response:
    with engine.connect() as db:
        newest = packs.newest(db, person.id)
        return page(
            "policies",
            login,
            person=person,
            pack=published_pack(db, person),
            draft=Draft(**newest.draft) if newest and newest.draft else Draft.shipped(),
            library=drafts.library(),
            serial=newest.serial if newest else 0,
            versions=packs.history(db, person.id),
            states=devices.states(db, schema.people.c.id == person.id),
            span=choose_span(db, person, "", "", usual_days=3, max_days=3),
        )


@router.post("/check")
def check(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    """The part of the editor that follows the text as it is typed."""
    draft = Draft.from_form(form)
    compilation = drafts.compiled(draft)
    pack, conflict = compilation.pack, None
    with engine.connect() as db:
        current = {each.name for each in published_pack(db, person).policies}
        try:
            _check_fits_devices(db, person, pack)
        except InputError as error:
            conflict = error.cause
    # One's own policies come last in the pack, and are the ones being worked on.
    automata = [each for each in reversed(pack.policies) if each.automaton] if pack else []
    return page(
        "checked",
        login,
        pack=pack,
        conflict=conflict,
        diagnostics=compilation.diagnostics,
        own_text=drafts.OWN_TEXT,
        dropped=sorted(current - {each.name for each in pack.policies}) if pack else [],
        drawings=[(each.name, Markup(policy.draw(each))) for each in automata[:_MAX_DRAWINGS]],
    )


@router.post("")
def publish(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    draft = Draft.from_form(form)
    pack, replaces, comment = draft.pack(), form.number("serial"), form.text("comment")
    with engine.begin() as db:
        _check_fits_devices(db, person, pack)
        packs.publish(
            db, login.name, person, pack, asdict(draft), replaces=replaces, comment=comment
        )
    return redirect(f"/people/{person.id}/policies")


@router.post("/restore")
def restore(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    """Publish an earlier version again, exactly as it was. Version 0 is the devices' own."""
    version, replaces = form.number("version"), form.number("serial")
    with engine.begin() as db:
        row = found(packs.get(db, person.id, version)) if version else None
        pack, draft = (pack_from_json(row.pack), row.draft) if row and row.pack else (None, None)
        _check_fits_devices(db, person, pack)
        comment = f"Back to version {version}" if pack else "Back to the devices' own policies"
        packs.publish(db, login.name, person, pack, draft, replaces=replaces, comment=comment)
    return redirect(f"/people/{person.id}/policies")


@router.get("/{serial}/pack.json")
def download_pack(engine: Engine, person: Person, serial: Id) -> Response:
    with engine.connect() as db:
        row = packs.get(db, person.id, serial)
    text = found(row if row and row.pack else None).pack
    return download(text, f"{person.name}-policies-{serial}.json", "application/json")


def _check_fits_devices(db: Connection, person: Row, pack: Pack | None) -> None:
    """A profile may set parameters, and a device refuses a pack that lacks one of them."""
    if pack is None:
        return
    for profile in device_profiles(db, person):
        try:
            PolicyMonitor(pack, profile.policy.parameters)
        except InputError as error:
            raise InputError(f"a device's profile does not fit these policies: {error}") from None
