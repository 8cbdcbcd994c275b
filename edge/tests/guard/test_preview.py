"""A preview answers as the command would, and changes nothing."""

import json
from dataclasses import replace

import pytest

from doseguard import events
from doseguard.errors import InputError
from doseguard.session import Session
from edge.tests.guard.support import at, calm, codes, feed, make_guard, make_profile


@pytest.mark.slow
@pytest.mark.parametrize(("g", "override"), [(None, False), (45, False), (None, True)])
def test_a_preview_is_what_the_command_would_get(g, override):
    asked, plain = make_guard(), make_guard()
    for guard in (asked, plain):
        feed(guard, calm(110))
    preview = asked.step(events.Preview(at(1), 9, g=g, id="p", override=override))
    assert asked.state() == plain.state()
    for guard in (asked, plain):
        guard.step(events.Carbs(at(1), g or 0, "p"))
        given = guard.step(events.Command(at(1), "p", bolus_u=9, override=override))
        assert replace(given, kind="preview", announce=()).to_json() == preview.to_json()
    assert (preview.bolus_u == 9) == override == ("override" in codes(preview))


def test_a_preview_is_not_journalled_and_no_controller_can_override(tmp_path):
    with Session.open(make_profile(), tmp_path / "journal.db") as session:
        session.handle(events.Glucose(at(0), 100))
        before, override = session.last_seq, events.Command(at(0), "c", bolus_u=9, override=True)
        assert session.handle(events.Preview(at(0), 1)).to_json()["type"] == "preview"
        assert session.last_seq == before
        with pytest.raises(InputError, match="wearer"):
            session.handle(override)
        line = {"t": at(0).isoformat(), "type": "command", "id": "c", "override": False}
        assert session.handle_line(json.dumps(line), 1)["type"] == "error"
        assert session.handle(override, wearer=True).bolus_u == 9
