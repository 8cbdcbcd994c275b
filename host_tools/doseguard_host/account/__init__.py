"""The one account of a person's time, which every page, report and export reads.

It says what was asked, allowed and delivered; whether each amount was measured, assumed or is
unknown; and whether the guard acted or only would have. `Entries` takes down a journal step by
step, `Account` settles what they add up to, and `Totals` sums any span of it. It needs numpy alone.
"""

from doseguard_host.account.account import Account
from doseguard_host.account.entries import Entries
from doseguard_host.account.interventions import Change, Intervention
from doseguard_host.account.totals import Totals

__all__ = ["Account", "Change", "Entries", "Intervention", "Totals"]
