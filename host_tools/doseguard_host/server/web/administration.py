"""Managing people, devices and users, and reading the audit trail."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from doseguard.errors import InputError, shown
from doseguard.sync.enrolment import Enrolment
from doseguard_host.report.wording import counted
from doseguard_host.server.context import Engine
from doseguard_host.server.refusals import Conflict
from doseguard_host.server.store import audit, devices, journals, people, schema, uploads, users
from doseguard_host.server.store.journals import DeviceJournals
from doseguard_host.server.web.access import MAX_ID, Administrator, Fields, Form, Id, Person, found
from doseguard_host.server.web.accounts import logged_in
from doseguard_host.server.web.files import saved
from doseguard_host.server.web.render import download, page, redirect, with_notice
from doseguard_host.validation import BadField

router = APIRouter()


@router.get("/manage")
def manage_page(engine: Engine, login: Administrator) -> Response:
    with engine.connect() as db:
        accounts = [(user, users.rights(db, user)) for user in users.everyone(db)]
        return page("manage", login, accounts=accounts, people=people.visible(db, login.user))


@router.get("/audit")
def audit_page(
    engine: Engine, login: Administrator, before: Annotated[int, Query(ge=1, le=MAX_ID)] = MAX_ID
) -> Response:
    with engine.connect() as db:
        entries = audit.newest(db, before)
    return page("audit", login, entries=entries, more=len(entries) == audit.PAGE_ENTRIES)


@router.post("/users")
def add_user(engine: Engine, login: Administrator, form: Form) -> Response:
    with engine.begin() as db:
        is_admin = bool(form.text("is_admin"))
        user = users.add(
            db, login.name, form.text("name"), form.text("password"), is_admin=is_admin
        )
    return redirect("/manage", f"Added the user {user.name}.")


@router.post("/users/{user_id}/access")
def set_access(engine: Engine, login: Administrator, user_id: Id, form: Form) -> Response:
    """A tick either keeps a right that the page showed, or grants one that it did not."""
    seen, kept, granted = (set(form.numbers(name)) for name in ("seen", "keep", "grant"))
    with engine.begin() as db:
        user = found(users.get(db, user_id))
        changes = users.change_rights(db, login.name, user, seen, granted, seen - kept)
    if user.id == login.user.id and users.ADMINISTRATOR not in kept:
        return redirect("/", "You are no longer an administrator.")
    return redirect("/manage", f"Saved the access of {changes}.")


@router.post("/users/{user_id}/password")
def set_password(
    request: Request, engine: Engine, login: Administrator, user_id: Id, form: Form
) -> Response:
    with engine.begin() as db:
        user = found(users.get(db, user_id))
        users.set_password(db, login.name, user, form.text("password"))
        notice = f"Set the password of {user.name}, who can log in with it at once."
        if user.id == login.user.id:
            return logged_in(request, db, user, "/manage", notice)
    return redirect("/manage", notice)


@router.post("/users/{user_id}/remove")
def remove_user(engine: Engine, login: Administrator, user_id: Id, _: Form) -> Response:
    with engine.begin() as db:
        users.remove(db, login.name, user := found(users.get(db, user_id)))
    target = "/login" if user.id == login.user.id else "/manage"
    return redirect(target, f"Removed the user {user.name}.")


@router.post("/people")
def add_person(engine: Engine, login: Administrator, form: Form) -> Response:
    with engine.begin() as db:
        person = people.add(db, login.name, form.text("name"), form.text("timezone"))
    return redirect(f"/people/{person.id}/settings", f"Added {person.name}.")


@router.get("/people/{person_id}/settings")
def settings_page(
    request: Request, engine: Engine, login: Administrator, person: Person
) -> Response:
    with engine.connect() as db:
        states = devices.states(db, schema.people.c.id == person.id)
        held = journals.of_person(db, person)
    own_url = f"{request.scope['scheme']}://{request.headers.get('host', '')}"
    return page("settings", login, person=person, states=states, journals=held, own_url=own_url)


@router.post("/people/{person_id}/settings")
def change_person(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    name = _edited(form, "name", person.name, "This person's name")
    zone = _edited(form, "timezone", person.timezone, "This person's time zone")
    with engine.begin() as db:
        notice = f"Saved: {people.change(db, login.name, person, name, zone)}."
        corrected = zone != person.timezone and not form.text("moved")
        if corrected and (count := uploads.move(db, person, zone)):
            notice += f" Placed {counted(count, 'file')} without a zone in {zone}."
    return redirect(f"/people/{person.id}/settings", notice)


@router.post("/people/{person_id}/remove")
def remove_person(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    if form.text("name").strip() != person.name:
        raise BadField("name", "type the person's name exactly, to confirm")
    with engine.begin() as db:
        people.remove(db, login.name, person)
    return redirect("/manage", f"Removed {person.name}, with all their data.")


@router.post("/people/{person_id}/devices")
def add_device(
    request: Request, engine: Engine, login: Administrator, person: Person, form: Form
) -> Response:
    with engine.begin() as db:
        device = devices.add(db, login.name, person, form.text("name"))
        certificate = request.app.state.certificate
        enrolment = devices.enrol(db, login.name, device, form.text("url").strip(), certificate)
    return _enrolment_file(enrolment, device.name)


@router.post("/devices/{device_id}/token")
def renew_token(
    request: Request, engine: Engine, login: Administrator, device_id: Id, form: Form
) -> Response:
    with engine.begin() as db:
        device, certificate = found(devices.get(db, device_id)), request.app.state.certificate
        enrolment = devices.enrol(db, login.name, device, form.text("url").strip(), certificate)
    return _enrolment_file(enrolment, device.name)


@router.post("/devices/{device_id}/revoke")
def revoke_token(engine: Engine, login: Administrator, device_id: Id, _: Form) -> Response:
    with engine.begin() as db:
        device = found(devices.get(db, device_id))
        devices.revoke(db, login.name, device)
    return redirect(f"/people/{device.person_id}/settings", f"Revoked the token of {device.name}.")


@router.post("/devices/{device_id}/name")
def rename_device(engine: Engine, login: Administrator, device_id: Id, form: Form) -> Response:
    with engine.begin() as db:
        device = found(devices.get(db, device_id))
        name = _edited(form, "name", device.name, "This device's name")
        devices.rename(db, login.name, device, name)
    return redirect(f"/people/{device.person_id}/settings", f"Renamed {device.name} to {name}.")


@router.post("/devices/{device_id}/remove")
def remove_device(engine: Engine, login: Administrator, device_id: Id, _: Form) -> Response:
    with engine.begin() as db:
        devices.remove(db, login.name, device := found(devices.get(db, device_id)))
    notice = f"Removed {device.name}. What it recorded is kept."
    return redirect(f"/people/{device.person_id}/settings", notice)


@router.post("/devices/{device_id}/journal")
def carry_over(engine: Engine, login: Administrator, device_id: Id, form: Form) -> Response:
    with engine.connect() as db:
        device = found(devices.get(db, device_id))
    with saved(form.files("files")) as paths:
        chosen = [path for path in paths if not path.name.endswith(("-wal", "-shm", ".lock"))]
        if len(chosen) != 1:
            raise InputError("choose one journal, with its -wal file if it has one")
        sent = DeviceJournals(engine, device).carry_over(login.name, chosen[0]).sent
    notice = (
        f"Took in {counted(sent, 'new record')} of {device.name}, for {device.person_name}. "
        "If it was the wrong device, remove the journal under Settings."
    )
    return redirect(f"/people/{device.person_id}", notice)


@router.post("/people/{person_id}/journals/{number}/remove")
def remove_journal(
    engine: Engine, login: Administrator, person: Person, number: Id, form: Form
) -> Response:
    with engine.begin() as db:
        journal = found(next((j for j in journals.of_person(db, person) if j.id == number), None))
        journals.remove(db, login.name, journal, form.number("last_seq"))
    notice = f"Removed a journal of {counted(journal.records, 'record')} from {person.name}."
    return redirect(f"/people/{person.id}/settings", notice)


def _enrolment_file(enrolment: Enrolment, device_name: str) -> Response:
    notice = f"Issued a token for {device_name}. Put the downloaded host.json on the device."
    return with_notice(download(enrolment.to_text(), "host.json", "application/json"), notice)


def _edited(form: Fields, box: str, now: str, what: str) -> str:
    """A box that was left as its page had it changes nothing, whatever has happened since."""
    typed, seen = form.text(box).strip(), form.text(f"seen_{box}") or now
    if typed in (seen, now):
        return now
    if seen != now:
        cause = f"{what} was changed to {shown(now)} since you began, so nothing was saved."
        raise Conflict(f"{cause} Send it again to replace that.", fields={f"seen_{box}": now})
    return typed
