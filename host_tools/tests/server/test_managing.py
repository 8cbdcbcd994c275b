"""Changes made on the pages: none is lost, undone unseen or left unconfirmed."""

import html
import re

import pytest

from doseguard.cli.main import main
from doseguard_host.server.store import logins, schema
from host_tools.tests.server.made_up import reading, setup
from host_tools.tests.server.support import (
    PASSWORD,
    enrol,
    on_both_databases,
    readings_csv,
    submit,
    words,
)

AS_SCRIPT = {"Accept": "application/json"}


def policy(name):
    return f"policy {name} {{ require: glucose < 200 }}"


def seen(client, path, action):
    form = client.get(path).text.partition(f'action="{action}"')[2]
    return html.unescape(re.search(r'name="seen" value="([^"]*)"', form)[1])


@on_both_databases
def test_an_older_tab_brings_back_no_grant(host, admin):
    user = host.user("user", sees=[enrol(host.engine, "Sam")[0]])
    older = seen(admin, "/manage", "/users/2/access")
    assert submit(admin, "/users/2/access", seen=older).status_code == 303
    answer = submit(admin, "/users/2/access", person="1", seen=older)
    assert answer.status_code == 409 and "was changed since" in answer.text
    assert user.get("/people/1").status_code == 404


@pytest.mark.parametrize("action", ["/people/1/settings", "/devices/1/name"])
def test_an_older_tab_undoes_no_other_change(host, admin, action):
    enrol(host.engine, "Sam")
    older = {"seen": seen(admin, "/people/1/settings", action), "timezone": "UTC"}
    statuses = [submit(admin, action, name=name, **older).status_code for name in ("New", "Old")]
    assert statuses == [303, 409] and 'value="New"' in admin.get("/people/1/settings").text


def test_a_draft_survives_someone_elses_version_with_the_difference(host, admin):
    enrol(host.engine, "Sam")
    submit(host.user("bob", admin=True), "/people/1/policies", source=policy("theirs"), serial=0)
    answer = submit(admin, "/people/1/policies", source=policy("mine"), serial=0)
    assert answer.status_code == 409 and "bob published version 1" in answer.text
    assert f"-{policy('theirs')} +{policy('mine')}" in words(answer)
    assert (
        "policy mine" in answer.text.partition("<textarea")[2]
        and 'name="serial" value="1"' in answer.text
    )


def test_an_action_after_the_login_expired_says_that_nothing_was_done(host, admin):
    with host.engine.begin() as db:
        db.execute(schema.sessions.delete())
    answer = submit(admin, "/people", name="Sam", timezone="UTC")
    assert "expired, so nothing was changed" in admin.get(answer.headers["location"]).text
    assert admin.post("/people", headers=AS_SCRIPT).status_code == 401


@pytest.mark.slow
@on_both_databases
@pytest.mark.parametrize("action", ["revoke", "remove"])
def test_a_device_that_is_gone_blocks_no_policies_and_keeps_its_record(host, admin, action):
    enrolment = enrol(host.engine, "Sam", "pi")[2]
    host.receive(enrolment, [setup(policy={"parameters": {"only_on_the_pi": 1}}), reading(0)])
    refused = submit(admin, "/people/1/policies", source=policy("p"), serial=0)
    assert refused.status_code == 400 and "only_on_the_pi" in refused.text
    submit(admin, f"/devices/1/{action}")
    assert submit(admin, "/people/1/policies", source=policy("p"), serial=0).status_code == 303
    assert host.client(enrolment.token).get("/api/v1/pack").status_code == 401
    assert "1 reading" in words(admin.get("/people/1"))
    again = submit(admin, "/people/1/devices", name="pi", url="https://h.test")
    assert again.status_code == (200 if action == "remove" else 400)


def test_the_command_line_renames_and_removes_a_device(host, capsys):
    enrol(host.engine, "Sam", "pi")
    for command in (["rename", "pi", "pi-2"], ["list"], ["remove", "pi-2"], ["list"]):
        assert main(["admin", *command, "--database", host.database]) == 0
    said = capsys.readouterr().out.splitlines()
    assert (said[1], said[3]) == ("device  pi-2, of Sam", "No users or devices yet.")


def test_a_roll_back_is_audited_and_versions_can_be_read_and_compared(host, admin):
    enrol(host.engine, "Sam")
    for serial, name in enumerate(["first", "second"]):
        submit(admin, "/people/1/policies", source=policy(name), serial=serial)
    submit(admin, "/people/1/policies/restore", version=1, serial=2)
    assert "admin rolled back the policies from version 2 to 1, as version 3" in words(
        admin.get("/audit")
    )
    assert f"-{policy('first')} +{policy('second')}" in words(admin.get("/people/1/policies/2"))
    assert "written the same" in admin.get("/people/1/policies/3?against=1").text
    assert policy("first") in words(admin.get("/people/1/policies/1"))


@on_both_databases
def test_a_new_password_ends_a_lock_out(host, admin):
    host.user("user")
    for _ in range(logins.MAX_PER_NAME_AND_ADDRESS):
        logins.authenticate(host.engine, "user", "wrong", "there")
    with pytest.raises(logins.TooManyAttempts):
        logins.authenticate(host.engine, "user", PASSWORD, "there")
    submit(admin, "/users/2/password", password="a new long password")
    assert logins.authenticate(host.engine, "user", "a new long password", "there")


def test_an_administrator_can_step_down_while_there_is_another(host, admin):
    assert "make someone else one first" in submit(admin, "/users/1/access").text
    host.user("other", admin=True)
    landed = admin.get(submit(admin, "/users/1/access").headers["location"])
    assert landed.status_code == 200 and "no longer an administrator" in landed.text


@pytest.mark.slow
def test_every_change_is_confirmed_once(host, admin):
    url, file = {"url": "https://h.test"}, {"files": {"files": ("a.csv", readings_csv([100]))}}
    changes = [
        ("/people", {"name": "<b>Sam", "timezone": "UTC"}, "Added &lt;b&gt;Sam."),
        ("/people/1/settings", {"name": "Sam", "timezone": "UTC"}, "Saved."),
        ("/people/1/devices", {"name": "pi", **url}, "Issued a token for pi."),
        ("/devices/1/token", url, "Issued a token for pi."),
        ("/devices/1/name", {"name": "pi-2"}, "Renamed pi."),
        ("/devices/1/revoke", {}, "Revoked the token of pi-2."),
        ("/devices/1/remove", {}, "Removed pi-2."),
        ("/people/1/files", file, "Uploaded 1 reading."),
        ("/people/1/files/1/remove", {}, "Removed a.csv."),
        ("/people/1/policies", {"source": policy("p")}, "Published version 1."),
        ("/people/1/policies/restore", {"serial": 1}, "own policies, as version 2."),
        ("/users", {"name": "bob", "password": PASSWORD}, "Added the user bob."),
        ("/users/2/access", {}, "Saved the access of bob."),
        ("/users/1/password", {"password": PASSWORD}, "Set the password of admin"),
        ("/users/2/remove", {}, "Removed the user bob."),
        ("/account/units", {"units": "mmol/L"}, "now shown in mmol/L."),
        ("/people/1/remove", {"name": "Sam"}, "Removed Sam"),
    ]
    for path, fields, notice in changes:
        if session := submit(admin, path, **fields).cookies.get("doseguard_session"):
            admin.cookies.delete("doseguard_session", domain="")
            assert admin.cookies["doseguard_session"] == session
        assert notice in admin.get("/manage").text, path
        assert 'role="status"' not in admin.get("/manage").text
