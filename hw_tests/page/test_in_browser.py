"""An evening and a night with the page, in Chromium at the size of a phone, against the rig."""

import pytest

from hw_tests.page.stage import Stage, phone

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]
MARKUP = "<img src=x onerror=alert(1)> & <b>pizza</b>"


def test_an_evening_and_a_night(tmp_path):
    with Stage(tmp_path) as stage, phone() as wearer:
        stage.read(118, 121, 119, 122, 118, 120, 121, 119, 122, 120, 120, 120, 120, 120)
        wearer.driver.get(stage.url)
        wearer.shows("not paired")
        wearer.pair(stage, "wearer")
        wearer.shows("120", "#glucose")
        wearer.shows("19:10", "#clock")
        assert wearer.run("return document.documentElement.scrollWidth") == 390
        for part in (
            bad_entries_are_named_and_kept,
            a_meal_is_dosed_once,
            a_cut_bolus_is_overridden,
            a_night_alarm_is_snoozed,
            a_bolus_in_a_low_is_refused_even_so,
            the_guard_is_killed_and_restarted,
            an_old_reading_is_no_number,
            the_gates_button_snoozes_too,
            a_follower_only_looks_until_revoked,
        ):
            part(stage, wearer)
        complaints = [each["message"] for each in wearer.driver.get_log("browser")]
        assert [text for text in complaints if "Failed to load resource" not in text] == []


def bad_entries_are_named_and_kept(stage, wearer):
    wearer.enter("carbs", g="450", note=MARKUP)
    wearer.shows("450 g is more than 250 g", "#fault-carbs-g")
    wearer.driver.refresh()
    wearer.shows("Eaten at", "#carbs")
    assert wearer.find("#carbs [name=note]").get_property("value") == MARKUP
    wearer.fill("carbs", g="4,5")
    wearer.shows(f"4.5 g of carbs\n{MARKUP}", "#diary")
    wearer.tap("#diary [name=Edit]")
    wearer.fill("carbs", g="6")
    wearer.shows("6 g of carbs", "#diary")
    wearer.tap("#diary [name=Remove]")
    wearer.driver.switch_to.alert.accept()
    wearer.shows("No carbs or boluses yet", "#diary")
    assert [event["g"] for event in stage.told("carbs")] == [4.5, 6, 0]
    wearer.enter("bolus", bolus_u="-2")
    wearer.shows("cannot be negative", "#fault-bolus-bolus_u")


def a_meal_is_dosed_once(stage, wearer):
    wearer.fill("bolus", g="45", bolus_u="")
    wearer.shows("Give 4.5 U", "#confirm")
    wearer.shows("in an hour", "#review-forecast")
    assert stage.told("command") == []
    wearer.tap("#confirm")
    wearer.run("document.querySelector('#confirm').onclick()")
    wearer.shows("Giving 4.5 U")
    wearer.driver.refresh()
    wearer.shows("Giving 4.5 U")
    stage.read(122)
    wearer.shows("4.5 U delivered")
    wearer.tap("#done")
    assert stage.boluses_u() == [4.5] and len(stage.told("command")) == 1


def a_cut_bolus_is_overridden(stage, wearer):
    wearer.enter("bolus", bolus_u="6")
    wearer.shows("Asked\n6 U\nAllowed", "#verdict")
    stage.read(125, 128)
    wearer.tap("#override")
    wearer.tap("#confirm")
    wearer.shows("nothing was given", "#review-stale")
    assert wearer.find("#why").text and len(stage.told("command")) == 1
    wearer.tap("#override")
    wearer.shows("Give 6 U", "#confirm")
    wearer.tap("#confirm")
    wearer.shows("Giving 6 U")
    stage.read(126)
    wearer.tap("#done")
    wearer.shows("6 U bolus\nBy you, with an override", "#diary")
    assert stage.boluses_u() == [4.5, 6] and stage.told("command")[1]["override"] is True


def a_night_alarm_is_snoozed(stage, wearer):
    stage.read(*[125, 122, 126, 123] * 16, 112, 100, 88, 76, 64)
    wearer.shows("Glucose is 64 mg/dL", "#alarm")
    wearer.run("navigator.vibrate = () => document.body.dataset.shaken = true")
    stage.read(52)
    wearer.shows("Glucose is 52 mg/dL", "[data-shaken] #alarm")
    wearer.shows("Basal is paused", "#doing")
    wearer.shows("May be as low as", "#outlook")
    wearer.hides("#sound")
    stage.wait(stage.rig.gate.run(0))
    assert stage.rig.gate.buzzer_level == 2
    wearer.tap("#snooze")
    wearer.hides("#alarm")
    wearer.shows("(Snoozed.)", "#alerts")
    stage.read(53)
    assert stage.rig.gate.buzzer_level == 0


def a_bolus_in_a_low_is_refused_even_so(stage, wearer):
    wearer.enter("bolus", bolus_u="2")
    wearer.shows("Allowed\n0 U", "#verdict")
    wearer.shows("No override can give more", "#why")
    wearer.hides("#overriding")
    # The page offers no override here. The guard must refuse one all the same.
    receipt = wearer.run(
        "const { call } = await import('/static/common.js');"
        "const { id } = await call('enter/bolus', { bolus_u: '2' });"
        "return call('confirm', { id, override: true })"
    )
    wearer.tap("#bolus .row button")
    stage.read(56)
    assert (receipt["bolus"]["bolus_u"], stage.boluses_u()) == (0, [4.5, 6])


def the_guard_is_killed_and_restarted(stage, wearer):
    wearer.shows("56", "#glucose")
    stage.guard.kill()
    wearer.shows("The guard is not answering", "#outage")
    assert not any(map(str.isdigit, wearer.find("#reading").text + wearer.find("#tiles").text))
    stage.start_guard()
    stage.read(66)
    wearer.shows("66", "#glucose")
    wearer.hides("#outage")
    wearer.shows("4.5 U bolus", "#diary")


def an_old_reading_is_no_number(stage, wearer):
    stage.read(None, None, None)
    wearer.shows("No current glucose", "#outage")
    wearer.shows("– –", "#glucose")


def the_gates_button_snoozes_too(stage, wearer):
    wearer.shows("Snooze", "#alarm")
    stage.rig.gate.button.touch()
    stage.read(None)
    wearer.hides("#alarm")


def a_follower_only_looks_until_revoked(stage, follower):
    stage.read(84, 92)
    follower.pair(stage, "follower")
    follower.shows("92", "#glucose")
    follower.hides("[data-opens=bolus]")
    send = "return (await import('/static/common.js')).call('enter/carbs', { g: '20', id: 'x' })"
    assert follower.run(send)["http"] == 403
    stage.phones.revoke(stage.phones.paired()[-1].id)
    follower.shows("not paired")
    assert follower.run(send)["http"] == 401
    assert "4.5 U" not in follower.driver.page_source
