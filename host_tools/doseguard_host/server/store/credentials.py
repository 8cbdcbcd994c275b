"""Passwords and tokens. The database holds neither, only their hashes."""

import hashlib
import hmac
import secrets
import threading
import unicodedata

from doseguard.errors import InputError

MIN_PASSWORD_LENGTH = 10
MAX_PASSWORD_LENGTH = 256
# One of OWASP's equivalent settings for scrypt. Each hash carries its own, so this can rise.
SCRYPT_COST = (2**15, 8, 3)

_hashing = threading.Semaphore(2)  # each hash takes 32 MB


def new_token() -> str:
    return secrets.token_urlsafe(32)


def token_hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def hash_password(password: str) -> str:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise InputError(
            f"a password must have {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters"
        )
    salt = secrets.token_hex(16)
    return "$".join(["scrypt", *map(str, SCRYPT_COST), salt, _scrypt(password, salt, *SCRYPT_COST)])


def password_matches(password: str, stored: str | None) -> bool:
    """As slow for a user who does not exist, so that timing does not tell who does."""
    if stored is None:
        _scrypt(password, "", *SCRYPT_COST)
        return False
    _, n, r, p, salt, expected = stored.split("$")
    return hmac.compare_digest(_scrypt(password, salt, int(n), int(r), int(p)), expected)


def _scrypt(password: str, salt: str, n: int, r: int, p: int) -> str:
    text = unicodedata.normalize("NFKC", password).encode(errors="replace")
    with _hashing:
        return hashlib.scrypt(text, salt=salt.encode(), n=n, r=r, p=p, maxmem=2**28).hex()
