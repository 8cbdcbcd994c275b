"""A controller whose boluses differ in size from their neighbours, so that each can be followed."""

import tempfile
import time
from collections import Counter
from itertools import count
from pathlib import Path

from doseguard.journal import JournalReader
from doseguard.links.ble.codecs.pump_history import EventType
from hw_tests.machine.guest import wait_for
from hw_tests.machine.image import copy_card, recovered_state


class Controller:
    def __init__(self, stage):
        self._stage, self._numbers, self._unanswered = stage, count(1), None

    def dose(self):
        """Thousandths of a unit that the guard passed. An unanswered command is sent again."""
        number = self._unanswered = self._unanswered or next(self._numbers)
        bolus = {"id": f"{number}", "bolus_u": (1 + number % 40) / 1000, "manual": True}
        answer = self._stage.guest.ask({"type": "command"} | bolus)
        self._unanswered = None
        return round(answer["bolus_u"] * 1000)

    def dose_arrives(self):
        before = len(self.given_mu())

        def arrives():
            size_mu = self.dose()
            time.sleep(1.5)
            return size_mu in self.given_mu()[before:]

        wait_for(arrives, 400, "a bolus at the pump")

    def given_mu(self):
        """By the Bluetooth pump's own history."""
        history = list(self._stage.rig.pump.core.history)
        started = [each.detail for each in history if each.event == EventType.BOLUS_PROGRAMMED]
        return [round(detail.bolus.total_u * 1000) for detail in started]

    def audit(self, go_on=lambda: None):
        """Set the pump beside the journal on the card. Returns the doses that are still in doubt.

        The machine must be off or paused, until `go_on` is called.
        """
        with tempfile.TemporaryDirectory(dir=self._stage.folder) as folder:
            try:
                copy_card(self._stage.guest.card, copy := Path(folder, "card.img"))
                given_mu = self.given_mu()
            finally:
                go_on()
            state = recovered_state(copy, Path(folder))
            assert not any(state.glob("*.damaged-*"))
            with JournalReader(state / "journal.db") as journal:  # it checks the chain
                steps = [each.data for each in journal.records() if each.data["kind"] == "step"]
        counted_mu, in_doubt = Counter(), set()
        for step in steps:
            event, decision = step["event"], step["decision"]
            if decision["bolus_u"]:
                counted_mu[decision["id"]] += round(decision["bolus_u"] * 1000)
                in_doubt.add(decision["id"])
            elif event["type"] == "delivered" and "bolus_u" in event and event.get("final", True):
                assert event.get("id") in counted_mu, f"a dose is counted twice: {event}"
                counted_mu[event["id"]] = round(event["bolus_u"] * 1000)
                in_doubt.discard(event["id"])
        sure_mu = [size for name, size in counted_mu.items() if size and name not in in_doubt]
        assert Counter(given_mu) <= Counter(counted_mu.values()), "a dose is doubled or forgotten"
        assert Counter(sure_mu) <= Counter(given_mu), "a dose is confirmed that was never given"
        return in_doubt
