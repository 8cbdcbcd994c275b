"""The device's journal: an append-only, hash-chained record of all that the guard saw and did."""

from doseguard.journal.chain import BrokenChain, Record
from doseguard.journal.layout import JournalUnwritable, is_journal
from doseguard.journal.reader import JournalReader
from doseguard.journal.writer import Journal

__all__ = ["BrokenChain", "Journal", "JournalReader", "JournalUnwritable", "Record", "is_journal"]
