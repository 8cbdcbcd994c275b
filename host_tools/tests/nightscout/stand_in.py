"""A stand-in for Nightscout and xDrip on loopback, with the quirks of the real ones."""

import gzip
import hashlib
import json
import operator
import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

COMPARE = {"$gte": operator.ge, "$lte": operator.le, "$lt": operator.lt}
PHONE_PATHS = {"xDrip": "/treatments.json", "Juggluco": "/api/v1/treatments.json"}


class StandIn(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.entries, self.treatments, self.profile, self.requests = [], [], [], []
        self.token = self.secret = self.canned = self.phone = None
        self.largest_page = 10_000
        self.knows_identifiers = self.filters = True
        self.replies_to_lose = self.sent_bytes = 0

    def find(self, collection, query):
        field = {"entries": "date", "treatments": "created_at", "profile": "startDate"}[collection]
        records = sorted(getattr(self, collection), key=lambda r: r[field], reverse=True)
        bounds = {key: value for key, value in query.items() if key.startswith(f"find[{field}]")}
        if collection == "entries" and not bounds:
            bounds = {"[$gte]": (time.time() - 4 * 86400) * 1000}
        for key, bound in bounds.items() if self.filters else ():
            compare = COMPARE[re.search(r"\$\w+", key)[0]]
            records = [r for r in records if compare(r[field], type(r[field])(bound))]
        if kind := query.get("find[eventType]"):
            records = [r for r in records if r["eventType"] == kind]
        return records[: min(int(query.get("count", 10)), self.largest_page)]

    def upsert(self, new):
        by_identifier = self.knows_identifiers and "identifier" in new
        key = operator.itemgetter("created_at", "eventType")
        key = operator.methodcaller("get", "identifier") if by_identifier else key
        self.treatments = [old for old in self.treatments if key(old) != key(new)] + [new]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if (query := self.admit()) is None:
            return
        path = urlsplit(self.path).path
        if path == "/sgv.json":
            newest = sorted(self.server.entries, key=lambda entry: -entry["date"])
            self.reply(200, json.dumps(newest[: min(int(query.get("count", 24)), 1000)]))
        elif path == PHONE_PATHS.get(self.server.phone):
            newest = sorted(self.server.treatments, key=operator.itemgetter("created_at"))[::-1]
            self.reply(200, json.dumps(newest[: min(int(query.get("count", 24)), 100)]))
        elif self.server.phone:
            self.reply(400 if self.server.phone == "Juggluco" else 404, "")
        elif match := re.fullmatch(r"/api/v1/(entries|treatments|profile)(/sgv)?\.json", path):
            self.reply(200, json.dumps(self.server.find(match[1], query)))
        else:
            self.reply(404, "")

    def do_POST(self):
        records = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.admit() is None:
            return
        for record in records:
            self.server.upsert(record)
        if self.server.replies_to_lose:
            self.server.replies_to_lose -= 1
        else:
            self.reply(200, json.dumps(records))

    def admit(self):
        site, query = self.server, dict(parse_qsl(urlsplit(self.path).query))
        site.requests.append(self.path)
        digest = site.secret and hashlib.sha1(site.secret.encode()).hexdigest()
        if site.canned:
            return self.reply(*site.canned)
        if query.get("token") != site.token or self.headers["api-secret"] != digest:
            return self.reply(403 if self.path.startswith("/sgv.json") else 401, "{}")
        return query

    def reply(self, status, text):
        body, etag = gzip.compress(text.encode(), 1), f'W/"{hash(text)}"'
        if self.headers["If-None-Match"] == etag:
            status, body = 304, b""
        self.server.sent_bytes += len(body)
        self.send_response(status)
        self.send_header("ETag", etag)
        self.send_header("Content-Encoding", "gzip")
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def running_site():
    with StandIn() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
