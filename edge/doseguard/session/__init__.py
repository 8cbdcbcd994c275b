"""A guard with its journal: live in `Session`, and from the record in `rederive`."""

from doseguard.session.session import Session

__all__ = ["Session"]
