"""Run the host: it receives the devices' journals, publishes policies and serves the pages."""

import argparse
import ipaddress
import os
import signal
import socket
import ssl
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvicorn
from uvicorn.supervisors import Multiprocess

from doseguard.errors import InputError
from doseguard_host.server import options
from doseguard_host.server.store import users
from doseguard_host.server.store.database import opened

EXAMPLE = """
doseguard serve --demo
openssl req -x509 -newkey rsa:3072 -nodes -days 825 -subj /CN=host.example \\
    -addext subjectAltName=DNS:host.example -keyout host.key -out host.pem
doseguard serve --database postgresql:///doseguard --workers 4 \\
    --bind 0.0.0.0 --tls-cert host.pem --tls-key host.key
"""
MAX_WORKERS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_database_argument(parser)
    parser.add_argument(
        "--bind", default="127.0.0.1", metavar="ADDRESS", help="(default: this machine only)"
    )
    parser.add_argument(
        "--port", type=int, default=options.DEFAULT_PORT, help="0 for any (default: %(default)s)"
    )
    parser.add_argument(
        "--workers", type=int, default=1, metavar="N", help="processes (default: 1)"
    )
    parser.add_argument("--tls-cert", type=Path, metavar="PEM", help="serve HTTPS with this")
    parser.add_argument("--tls-key", type=Path, metavar="PEM", help="its key, if in another file")
    parser.add_argument(
        "--demo", action="store_true", help="simulated people, in a database that is not kept"
    )


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.workers <= MAX_WORKERS:
        raise InputError(f"--workers must be from 1 to {MAX_WORKERS}")
    certificate = _checked_certificate(args.tls_cert, args.tls_key)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the demo's folder is removed
    with ExitStack() as cleanup:
        listener = cleanup.enter_context(_listen(args.bind, args.port))
        database = args.database
        if args.demo:
            database = str(Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "demo.db"))
        hint = _prepare(database, args.demo)
        os.environ[options.DATABASE_VARIABLE] = database
        os.environ[options.CERTIFICATE_VARIABLE] = certificate
        _announce(listener, bool(certificate), hint)
        _serve(listener, args)
    return 0


def _checked_certificate(certificate: Path | None, key: Path | None) -> str:
    if certificate is None:
        if key is not None:
            raise InputError("--tls-key needs --tls-cert")
        return ""
    text = options.read_certificate(certificate)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError:
        cause = "holds no unencrypted private key for the certificate; give it as --tls-key"
        raise InputError(cause, key or certificate) from None
    return text


def _listen(address: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        listener = socket.create_server((address, port), family=family, backlog=2048)
    except (OSError, OverflowError, TypeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot listen on {address} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _prepare(database: str, demo: bool) -> str:
    """Bring the database up to date before any worker starts, and say how to log in."""
    with opened(database) as engine:
        if demo:
            from doseguard_host.server.demo import fill  # the simulator is slow to import

            return "Log in as {} with the password {}".format(*fill(engine))
        with engine.connect() as db:
            if any(user.is_admin for user in users.everyone(db)):
                return ""
        return "Nobody can log in yet. Run: doseguard admin add-user NAME --admin"


def _announce(listener: socket.socket, tls: bool, hint: str) -> None:
    address, port = listener.getsockname()[:2]
    if not tls and not ipaddress.ip_address(address).is_loopback:
        print(
            "Warning: without --tls-cert, passwords, tokens and health data travel in the clear.",
            file=sys.stderr,
        )
    host = f"[{address}]" if ":" in address else address
    print(f"Serving on {'https' if tls else 'http'}://{host}:{port}\n{hint}".strip(), flush=True)


def _serve(listener: socket.socket, args: argparse.Namespace) -> None:
    config = uvicorn.Config(
        "doseguard_host.server.app:worker_app",
        factory=True,
        workers=args.workers,
        ssl_certfile=args.tls_cert,
        ssl_keyfile=args.tls_key,
        log_level="warning",
        server_header=False,
        timeout_keep_alive=30,
        timeout_graceful_shutdown=10,
        timeout_worker_healthcheck=60,
        ws="none",
    )
    if args.workers == 1:
        uvicorn.Server(config).run([listener])
    else:
        Multiprocess(config, sockets=[listener]).run()
