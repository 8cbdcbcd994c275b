"""A scratch folder with copies of the inputs, and the servers that a row asks for by name."""

import json
import re
import shlex
import shutil
import ssl
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import httpx

from host_tools.tests.nightscout import records
from host_tools.tests.nightscout.stand_in import running_site
from host_tools.tests.server.support import PASSWORD, submit, wait_for
from hw_tests.benchmarks.evidence import ROOT
from hw_tests.benchmarks.scaling.inputs import doseguard
from hw_tests.benchmarks.scaling.meters import DOSEGUARD
from hw_tests.openaps.rig import Rig

SENSOR, PUMP = (
    "exec:" + shlex.join([sys.executable, str(ROOT / "examples" / "drivers" / name)])
    for name in ("sensor.py", "pump.py")
)


class Stage(ExitStack):
    """In a row, `{4}` is four times the scale, `{guard}` a property, and all else an input."""

    def __init__(self, inputs):
        super().__init__()
        self.inputs, self.pids = inputs, {}
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def filled(self, template):
        return re.sub(r"\{(\w+)\}", lambda name: str(self._value(name[1])), template)

    def _value(self, name):
        if name.isdigit():
            return int(name) * self.inputs.scale
        return getattr(self, name) if hasattr(Stage, name) else self.copy(name)

    def copy(self, name):
        source = self.inputs.path(name)
        if not (path := self.folder / source.name).exists():
            (shutil.copytree if source.is_dir() else shutil.copy)(source, path)
        return path

    def run(self, template, **options):
        return doseguard(self.folder, *shlex.split(self.filled(template)), **options)

    def _serve(self, name, template):
        words = [*DOSEGUARD, *shlex.split(self.filled(template))]
        process = subprocess.Popen(words, cwd=self.folder, stdout=subprocess.PIPE, text=True)
        self.enter_context(process)
        self.callback(process.terminate)
        self.pids[name] = process.pid
        return process.stdout

    @cached_property
    def guard(self):
        """The socket of a live guard that has resumed the journal, and has a reading."""
        socket, links = self.folder / "control.sock", ["--cgm", SENSOR, "--pump", PUMP]
        flags = f"--quiet --socket {socket} {shlex.join(links)}"
        self._serve("guard", "run --profile {profile} --journal {journal_2} " + flags)
        wait_for(socket.with_suffix(".sock.wearer").exists, 600)
        wait_for(lambda: json.loads(self.run(f"status --json --socket {socket}"))["glucose_mgdl"])
        return socket

    @cached_property
    def phone(self):
        flags = "--socket {guard} --dir page --listen 127.0.0.1 --port 0 --json"
        (url,) = json.loads(self._serve("page", f"page {flags}").readline())["urls"]
        trust = ssl.create_default_context(cafile=self.folder / "page" / "certificate.pem")
        phone = self._client(url, verify=trust, headers={"Origin": url})
        code = json.loads(self.run("page pair wearer --dir page --json"))["code"]
        phone.post("/api/pair", json={"code": code}).raise_for_status()
        return phone

    @cached_property
    def token(self):
        return json.loads(self.run("page token --dir page --json"))["token"]

    def _client(self, url, **options):
        client = httpx.Client(base_url=url, timeout=600, trust_env=False, **options)
        self.callback(client.close)
        return client

    def _host(self, name):
        """An administrator's browser, logged in to a new host."""
        self.run(f"admin add-user admin --admin --database {name}.db", input=PASSWORD)
        said = self._serve(name, f"serve --port 0 --database {name}.db").readline()
        browser = self._client(re.search(r"http://\S+", said)[0], follow_redirects=True)
        csrf = re.search(r'name="csrf" value="(.*?)"', browser.get("/login").text)[1]
        login = {"csrf": csrf, "name": "admin", "password": PASSWORD}
        browser.post("/login", data=login).raise_for_status()
        return browser

    @cached_property
    def _empty_host(self):
        return self._host("host")

    @cached_property
    def enrolment(self):
        url = str(self._empty_host.base_url).rstrip("/")
        self.run(f"admin enrol pi --person Sam --url {url} --database host.db --out host.json")
        return "host.json"

    @cached_property
    def host(self):
        """Person 1 has a device's journal and a published policy, and person 2 has nothing."""
        self.run("sync --journal {journal_2} --host {enrolment}")
        browser = self._empty_host
        submit(browser, "/people", name="Kim", timezone="UTC").raise_for_status()
        submit(browser, "/people/1/policies", library="glucose", serial=0).raise_for_status()
        return browser

    @cached_property
    def clinic(self):
        """A host with many people, who each have a file."""
        browser = self._host("clinic")
        for number, path in enumerate(self.copy("people_3").iterdir(), 1):
            submit(browser, "/people", name=f"Person {number}", timezone="UTC").raise_for_status()
            files = {"files": (path.name, path.read_bytes())}
            submit(browser, f"/people/{number}/files", files).raise_for_status()
        return browser

    @cached_property
    def span(self):
        """The journal's days, as a page's query."""
        first, *_, last = (row["time"].date() for row in self.inputs.rows(2 * self.inputs.scale))
        return f"from={first}&to={last}"

    @cached_property
    def midnight(self):
        return int(self.inputs.rows(3)[-1]["time"].timestamp())

    @cached_property
    def site(self):
        """A stand-in for Nightscout, whose own work is not counted."""
        site = self.enter_context(running_site())
        site.profile = [records.profile()]
        for row in self.inputs.rows(14 * self.inputs.scale):
            at, rate = row["time"], float(row["basal_u_per_h"])
            site.entries.append(
                {"date": int(at.timestamp() * 1000), "sgv": int(row["glucose_mgdl"])}
            )
            site.treatments.append(records.treatment(at, "Temp Basal", rate=rate, duration=30))
        return site.url

    @cached_property
    def rig(self):
        """An OpenAPS rig's folder. A real one holds up to a day, which is the larger size."""
        rig = Rig(self.folder / "myopenaps")
        for row in self.inputs.rows(3)[: 28 * self.inputs.scale]:
            rig.now += timedelta(minutes=5)
            rig.sense(int(row["glucose_mgdl"]))
            rig.set_temp(float(row["basal_u_per_h"]), 30)
        rig.suggest(rate=2.0, duration=30, units=0.5)
        return rig.folder
