"""The device's journal: an append-only, hash-chained record of all that the guard saw and did.

In format 1, a record's hash is the SHA-256 of three things: the hash before it (32 zero bytes for
the first record), its number as 8 big-endian bytes, and its JSON with sorted keys, no spaces and
ASCII only. The module `layout` describes the tables, and `segment` what sync sends.
"""

from doseguard.journal.chain import BrokenChain, Record
from doseguard.journal.layout import JournalUnwritable, is_journal
from doseguard.journal.reader import JournalReader
from doseguard.journal.writer import Journal

__all__ = ["BrokenChain", "Journal", "JournalReader", "JournalUnwritable", "Record", "is_journal"]
