"""Listening, with bounds on connections, time and size, so that no client can starve the rest."""

import io
import socket
import ssl
import sys
import threading
from collections import Counter
from socketserver import TCPServer, ThreadingMixIn
from time import monotonic
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from doseguard.errors import on_os_error

MAX_CONNECTIONS = 48
MAX_FROM_ONE_ADDRESS = 16
MAX_REQUEST_BYTES = 32_768
PATIENCE_S = 10.0


class _BoundedRequest(io.RawIOBase):
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._left_bytes = MAX_REQUEST_BYTES
        self._deadline_s = monotonic() + PATIENCE_S

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._left_bytes <= 0 or monotonic() > self._deadline_s:
            raise ConnectionAbortedError("the request is too long or too slow")
        count = self._connection.recv_into(buffer)
        self._left_bytes -= count
        return count


class _Handler(WSGIRequestHandler):
    timeout = PATIENCE_S
    disable_nagle_algorithm = True

    def setup(self) -> None:
        super().setup()
        self.rfile.close()
        self.rfile = io.BufferedReader(_BoundedRequest(self.connection))
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # a phone that walks away sends no goodbye
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 20_000)

    def get_environ(self) -> dict[str, Any]:
        secure = isinstance(self.connection, ssl.SSLSocket)
        return super().get_environ() | {"HTTPS": "on" if secure else "off"}

    def get_stderr(self) -> io.StringIO:
        return _Complaints()

    def log_message(self, *_: Any) -> None:
        """Addresses may hold tokens, and a flood must not fill the log."""


class _Complaints(io.StringIO):
    """The tracebacks of one request. A connection that broke is nobody's fault."""

    def flush(self) -> None:
        if not isinstance(sys.exception(), OSError):
            sys.stderr.write(self.getvalue())
        self.truncate(self.seek(0))


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: str, port: int, app: Any, tls: ssl.SSLContext | None) -> None:
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._tls = tls
        self._open: Counter[str] = Counter()
        self._lock = threading.Lock()
        with on_os_error("cannot listen here", f"{address} port {port}"):
            super().__init__((address, port), _Handler)
        self.set_app(app)

    def server_bind(self) -> None:
        # HTTPServer's own would ask DNS for this machine's name, and wait if there is no network.
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        with self._lock:
            crowded = self._open[client_address[0]] >= MAX_FROM_ONE_ADDRESS
            if crowded or self._open.total() >= MAX_CONNECTIONS:
                return False
            self._open[client_address[0]] += 1
        return True

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            request.settimeout(PATIENCE_S)
            with self._tls.wrap_socket(request, server_side=True) if self._tls else request as ours:
                super().finish_request(ours, client_address)
        except OSError:
            pass  # the client has gone, stalled, or does not accept the certificate
        finally:
            with self._lock:
                self._open -= Counter([client_address[0]])
