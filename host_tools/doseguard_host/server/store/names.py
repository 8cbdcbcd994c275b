"""The short texts that people type: checked once, on the way in."""

import unicodedata

from doseguard.errors import InputError

MAX_NAME_LENGTH = 80


def checked_name(text: str, what: str) -> str:
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    if not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"{what} must have 1 to {MAX_NAME_LENGTH} characters")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"{what} holds a character that cannot be shown")
    return name


def printable(text: str, limit: int = 200) -> str:
    """A text that is worth keeping even if parts of it are not."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:limit]).strip()
