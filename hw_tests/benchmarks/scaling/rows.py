"""What is timed. `Stage` fills the braces, and a size is that of the small input."""

from dataclasses import dataclass, field

from hw_tests.benchmarks.scaling.inputs import PERSON, SEED


@dataclass(frozen=True)
class Command:
    name: str
    size: str
    line: str
    before: tuple[str, ...] = ()
    stdin: str = ""


@dataclass(frozen=True)
class Page:
    name: str
    size: str
    server: str
    path: str
    form: dict[str, str] = field(default_factory=dict)


NO_SIZE = ("scan", "pair", "flash", "driver check", "setup", "demo")
TOO_LONG = ("model train", "model train-risk", "reproduce")
NEED_AN_INSTALLER = ("card", "update")
SERVERS = ("serve", "page")

JOURNAL = "2 days of journal"
WHO = f"--cohort {PERSON} --seed {SEED}"
ENROL = "admin enrol pi --person Sam --out host.json"
PREPARE, VISIT = "stick prepare pi .", "visit . --journal {journal_2} --host host.json"
STDIO = "run --stdio --profile {profile} --journal"
MONITORS = "--monitors guideline,mpc,rules-personal,tree,protect"

COMMANDS = (
    Command(
        "init --from",
        "30 days",
        "init new.toml --from {days_30} --max-basal 4 --max-bolus 20 --max-iob 25",
    ),
    Command("run --stdio", "1 day of events", f"{STDIO} new.db", stdin="events_1"),
    Command("run, a restart", JOURNAL, STDIO + " {journal_2}"),
    Command("status", JOURNAL, "status --socket {guard}"),
    Command("status --since", JOURNAL, "status --since 30d --journal {journal_2}"),
    Command("enter", JOURNAL, "enter carbs 30 --socket {guard}"),
    Command("settings apply", JOURNAL, "settings apply {profile} --yes --socket {guard}"),
    Command("doctor", JOURNAL, "doctor --profile {profile} --journal {journal_2} --socket none"),
    Command("bench", "1 day", "bench --days {1}"),
    Command("openaps", "28 readings", "openaps {rig}"),
    Command("sync", JOURNAL, "sync --journal {journal_2} --host {enrolment}"),
    Command("visit", JOURNAL, VISIT, (ENROL, PREPARE)),
    Command("stick collect", JOURNAL, "stick collect .", (ENROL, PREPARE, VISIT)),
    Command("admin carry", JOURNAL, "admin carry pi {journal_2}", (ENROL,)),
    Command("convert", "30 days", "convert {days_30} --output tidy.csv"),
    Command("replay --report", "2 days", "replay {days_2} --report r.html --agp agp.html"),
    Command("replay --report, a journal", JOURNAL, "replay {journal_2} --report r.html"),
    Command("replay --verify", JOURNAL, "replay {journal_2} --verify"),
    Command("study", "3 people", "study {people_3} --report r.html"),
    Command("study, a journal", JOURNAL, "study {journal_2} --log log.csv"),
    Command("nightscout pull", "14 days", "nightscout pull {site} --days {14} --output me.csv"),
    Command("nightscout post", JOURNAL, "nightscout post {site} {journal_2}"),
    Command("policy compile", "30 policies", "policy compile {policies_30} --output pack.json"),
    Command("policy check", "30 days", "policy check library:guideline {days_30} --report r.html"),
    Command("policy check, a journal", JOURNAL, "policy check library:default {journal_2}"),
    Command("policy learn", "14 days", "policy learn {days_14} --profile {profile} -o pack.json"),
    Command("errorgrid", "30 days", "errorgrid {days_30} --report r.html"),
    Command("errorgrid --alerts", "3 days", "errorgrid {days_3} --alerts"),
    Command("simulate", "30 days", f"simulate {WHO} --days {{30}} --out out"),
    Command("trial", "1 day", f"trial {WHO} --days {{1}} --report r.html"),
    Command("trial --recordings", "1 day", "trial --recordings {days_1} --days {1} --arms protect"),
    Command("campaign", "4 runs", f"campaign {WHO} --runs {{4}} {MONITORS} --report r.html"),
    Command("search", "3 runs", f"search {WHO} --runs {{3}} --findings 0"),
    Command("fit", "24 runs", "fit {days_2} --days 2 --runs {24} --generations 1 --out pack.json"),
    Command("qualify", "12 hours", "qualify {case_12} --report r.html"),
    Command("rig", "3 hours", f"rig --person {PERSON} --hours {{3}} --speed max --with-guard"),
    Command("model calibrate", "2 days", "model calibrate {days_2}"),
    Command("model evaluate", "3 days", "model evaluate {days_3} --out card.md"),
    Command("model verify", "30 windows", "model verify --data {days_3} --windows {30}"),
)

SAM = "/people/1"
# A server keeps the memory that it has once needed, so its hungriest pages come last.
PAGES = (
    Page("log in", "3 people", "clinic", "/login"),
    Page("people", "3 people", "clinic", "/"),
    Page("account", "3 people", "clinic", "/account"),
    Page("manage", "3 people", "clinic", "/manage"),
    Page("audit", "3 people", "clinic", "/audit"),
    Page("study", "3 people", "clinic", "/study?periods=7"),
    Page("study's download", "3 people", "clinic", "/study/download?file=study.html"),
    Page("overview", JOURNAL, "host", SAM + "?{span}"),
    Page("timeline", JOURNAL, "host", SAM + "/timeline?{span}"),
    Page("timeline's day", JOURNAL, "host", SAM + "/timeline/day"),
    Page("timeline's forecast", JOURNAL, "host", SAM + "/timeline/forecasts?at={midnight}"),
    Page("AGP", JOURNAL, "host", SAM + "/agp?{span}"),
    Page("error grid", JOURNAL, "host", SAM + "/errorgrid?{span}"),
    Page("export", JOURNAL, "host", SAM + "/export.csv?{span}"),
    Page("settings", JOURNAL, "host", SAM + "/settings"),
    Page("policies", JOURNAL, "host", SAM + "/policies"),
    Page("a policy's version", JOURNAL, "host", SAM + "/policies/1"),
    Page(
        "checking policies",
        "30 policies",
        "host",
        SAM + "/policies/check",
        {"source": "policies_30"},
    ),
    Page("reports", JOURNAL, "host", SAM + "/reports"),
    Page("upload", "30 days", "host", "/people/2/files", {"files": "days_30"}),
    Page("files", "30 days", "host", "/people/2/files"),
    Page(
        "making a report", JOURNAL, "host", SAM + "/reports?{span}&library=glucose", {"title": ""}
    ),
    Page("first load", JOURNAL, "phone", "/"),
    Page("state and history", JOURNAL, "phone", "/api/live"),
    Page("a bolus's preview", JOURNAL, "phone", "/api/enter/bolus", {"g": "40", "bolus_u": "5"}),
    Page("an entry", JOURNAL, "phone", "/api/enter/carbs", {"id": "snack", "g": "25"}),
    Page("a follower app", JOURNAL, "phone", "/api/v1/entries.json?count=999&token={token}"),
)
