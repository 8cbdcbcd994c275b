"""The device's own TLS certificate. No authority signs it, so a phone accepts it once, by hand."""

import hashlib
import ipaddress
import re
import ssl
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from doseguard.errors import InputError
from doseguard.runtime.clock import EARLIEST
from doseguard.textfile import write_atomic

FILE_NAME = "certificate.pem"
LASTS = timedelta(days=800)  # Apple's devices accept no more than 825
_HEADING = "doseguard page certificate, version 1, valid until "


def ensure_certificate(folder: Path, names: Sequence[str]) -> Path:
    """The file with key and certificate. It is kept until it expires, even if the device's
    address changes, as every phone would have to accept a new one."""
    path = folder / FILE_NAME
    now = max(datetime.now(UTC), EARLIEST)  # a board with no clock wakes in 1970
    if path.exists():
        heading = path.read_text("ascii", "replace").partition("\n")[0]
        if not heading.startswith(_HEADING) or f"{now:%Y-%m-%d}" < heading.removeprefix(_HEADING):
            return path
    until = now + LASTS
    pem = _self_signed(names, now - timedelta(days=1), until)
    write_atomic(path, f"{_HEADING}{until:%Y-%m-%d}\n".encode() + pem, 0o600)
    return path


def tls_context(path: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(path, password="")
    except OSError:
        cause = "must hold a key with no passphrase and its certificate; delete it for a new one"
        raise InputError(cause, path) from None
    return context


def fingerprint(path: Path) -> str:
    """SHA-256, as a browser shows it."""
    pem = re.search(
        f"{ssl.PEM_HEADER}.+?{ssl.PEM_FOOTER}", path.read_text("ascii", "replace"), re.S
    )
    if pem is None:
        raise InputError("holds no certificate; delete it for a new one", path)
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem[0])).digest().hex(":").upper()


def _self_signed(names: Sequence[str], start: datetime, end: datetime) -> bytes:
    # Imported here, as it would hold 10 MB for as long as the page runs.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.x509.oid import ExtendedKeyUsageOID

    def general_name(name: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ipaddress.ip_address(name))
        except ValueError:
            return x509.DNSName(name.encode("idna").decode())

    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "doseguard")])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(end)
        .add_extension(x509.SubjectAlternativeName(list(map(general_name, names))), False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return private + certificate.public_bytes(pem)
