"""Managing people, devices and users, and reading the audit trail."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from doseguard.errors import InputError
from doseguard_host.server.context import Engine
from doseguard_host.server.store import audit, devices, people, schema, users
from doseguard_host.server.store.journals import DeviceJournals
from doseguard_host.server.web.access import MAX_ID, Administrator, Form, Id, Person, found
from doseguard_host.server.web.files import saved
from doseguard_host.server.web.render import download, page, redirect

router = APIRouter()


@router.get("/manage")
def manage_page(engine: Engine, login: Administrator) -> Response:
    with engine.connect() as db:
        accounts = [(user, users.granted_ids(db, user)) for user in users.everyone(db)]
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
        users.add(db, login.name, form.text("name"), form.text("password"), is_admin=is_admin)
    return redirect("/manage")


@router.post("/users/{user_id}/access")
def set_access(engine: Engine, login: Administrator, user_id: Id, form: Form) -> Response:
    with engine.begin() as db:
        user, is_admin = found(users.get(db, user_id)), bool(form.text("is_admin"))
        users.set_access(db, login.name, user, form.numbers("person"), is_admin=is_admin)
    return redirect("/manage")


@router.post("/users/{user_id}/password")
def set_password(engine: Engine, login: Administrator, user_id: Id, form: Form) -> Response:
    with engine.begin() as db:
        users.set_password(db, login.name, found(users.get(db, user_id)), form.text("password"))
    return redirect("/manage")


@router.post("/users/{user_id}/remove")
def remove_user(engine: Engine, login: Administrator, user_id: Id, _: Form) -> Response:
    with engine.begin() as db:
        users.remove(db, login.name, found(users.get(db, user_id)))
    return redirect("/manage")


@router.post("/people")
def add_person(engine: Engine, login: Administrator, form: Form) -> Response:
    with engine.begin() as db:
        person = people.add(db, login.name, form.text("name"), form.text("timezone"))
    return redirect(f"/people/{person.id}/settings")


@router.get("/people/{person_id}/settings")
def settings_page(
    request: Request, engine: Engine, login: Administrator, person: Person
) -> Response:
    with engine.connect() as db:
        states = devices.states(db, schema.people.c.id == person.id)
    own_url = f"{request.scope['scheme']}://{request.headers.get('host', '')}"
    return page("settings", login, person=person, states=states, own_url=own_url)


@router.post("/people/{person_id}/settings")
def change_person(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    with engine.begin() as db:
        people.change(db, login.name, person, form.text("name"), form.text("timezone"))
    return redirect(f"/people/{person.id}/settings")


@router.post("/people/{person_id}/remove")
def remove_person(engine: Engine, login: Administrator, person: Person, form: Form) -> Response:
    if form.text("name").strip() != person.name:
        raise InputError("type the person's name exactly, to confirm")
    with engine.begin() as db:
        people.remove(db, login.name, person)
    return redirect("/manage")


@router.post("/people/{person_id}/devices")
def add_device(
    request: Request, engine: Engine, login: Administrator, person: Person, form: Form
) -> Response:
    with engine.begin() as db:
        device = devices.add(db, login.name, person, form.text("name"))
        certificate = request.app.state.certificate
        enrolment = devices.enrol(db, login.name, device, form.text("url").strip(), certificate)
    return download(enrolment.to_text(), "host.json", "application/json")


@router.post("/devices/{device_id}/token")
def renew_token(
    request: Request, engine: Engine, login: Administrator, device_id: Id, form: Form
) -> Response:
    with engine.begin() as db:
        device, certificate = found(devices.get(db, device_id)), request.app.state.certificate
        enrolment = devices.enrol(db, login.name, device, form.text("url").strip(), certificate)
    return download(enrolment.to_text(), "host.json", "application/json")


@router.post("/devices/{device_id}/revoke")
def revoke_token(engine: Engine, login: Administrator, device_id: Id, _: Form) -> Response:
    with engine.begin() as db:
        device = found(devices.get(db, device_id))
        devices.revoke(db, login.name, device)
    return redirect(f"/people/{device.person_id}/settings")


@router.post("/devices/{device_id}/journal")
def carry_over(engine: Engine, login: Administrator, device_id: Id, form: Form) -> Response:
    with engine.connect() as db:
        device = found(devices.get(db, device_id))
    with saved(form.files("files")) as paths:
        journals = [path for path in paths if not path.name.endswith(("-wal", "-shm", ".lock"))]
        if len(journals) != 1:
            raise InputError("choose one journal, with its -wal file if it has one")
        DeviceJournals(engine, device).carry_over(login.name, journals[0])
    return redirect(f"/people/{device.person_id}")
