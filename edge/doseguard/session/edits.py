"""The ledger's rule 7, for the listed entries that hold neither insulin nor carbs."""

from dataclasses import replace

from doseguard import events
from doseguard.basics.units import EARLIEST
from doseguard.ledger.facts import REACH_S, Moment, Word

Edited = events.FingerStick | events.Change | events.Ketones | events.Note


class Edits:
    def __init__(self) -> None:
        self._words: dict[tuple[type, str], list[Word]] = {}

    def stands(self, event: Edited, now: Moment) -> bool:
        """False for a retry, and for a word that a later edit has overtaken."""
        if event.id is None:
            return True
        since_s = now.now_s - REACH_S
        self._words = {k: told for k, told in self._words.items() if told[-1].received_s > since_s}
        # Whatever the entry says stands for its amount, so that any change of that is an edit.
        gist = hash(replace(event, t=EARLIEST, at=None, revision=None))
        word, key = Word(*now.dates(event), event.id, gist, event.revision), (type(event), event.id)
        if stands := bool(word.corrects(earlier := self._words.get(key, []))):
            self._words[key] = [*earlier, word]
        return stands
