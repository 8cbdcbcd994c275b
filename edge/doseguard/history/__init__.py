"""The ledger: what has happened. Doubt is resolved here, once, towards less insulin."""

from doseguard.history.account import Account
from doseguard.history.history import History

__all__ = ["Account", "History"]
