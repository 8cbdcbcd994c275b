"""Times every command and page on a small and a ten times larger input.

    python -m hw_tests.benchmarks.scaling
    python -m hw_tests.benchmarks.scaling --only "replay --verify" "host: timeline" --keep FOLDER

A whole run writes its section of the evidence page. `--keep` keeps the inputs, which are good for
the rest of the day, and each row's newest figures, which `--record` then writes.
"""

import argparse
import compileall
import json
import os
import re
import shlex
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from urllib.parse import parse_qsl

import doseguard
import doseguard_host
import doseguard_models
from host_tools.tests.server.support import submit
from hw_tests.benchmarks import evidence
from hw_tests.benchmarks.scaling import meters, rows
from hw_tests.benchmarks.scaling.inputs import Inputs
from hw_tests.benchmarks.scaling.stage import Stage

SCALES = (1, 10)
PROCESSES = {"clinic": ["clinic"], "host": ["host"], "phone": ["page", "guard"]}
ROWS = {row.name: row for row in rows.COMMANDS} | {
    f"{'wearer' if row.server == 'phone' else 'host'}: {row.name}": row for row in rows.PAGES
}


def time_command(row, inputs):
    """With the work that it gives to a running guard or host."""
    with Stage(inputs) as stage:
        for line in row.before:
            stage.run(line)
        words = shlex.split(stage.filled(row.line))
        with (
            Path(inputs.path(row.stdin) if row.stdin else os.devnull).open() as stdin,
            meters.servers(stage.pids.values()) as served,
        ):
            used = meters.command(words, stage.folder, stdin)
    used.cpu_s += served.cpu_s
    return used


def time_page(row, stage):
    browser, path = getattr(stage, row.server), stage.filled(row.path)
    ask = _as_phone if row.server == "phone" else _as_browser
    with meters.servers([stage.pids[name] for name in PROCESSES[row.server]]) as used:
        ask(browser, path, row.form, stage)
    return used


def _as_phone(phone, path, form, _):
    with phone.stream("POST" if form else "GET", path, json=form or None) as answer:
        answer.raise_for_status()
        if path == "/api/live":  # a stream with no end
            assert "history" in next(line for line in answer.iter_lines() if "data:" in line)
        else:
            for name in re.findall(r'"(/?static/[^"]+)"', answer.read().decode()):
                phone.get(name).raise_for_status()


def _as_browser(browser, path, form, stage):
    if not form:
        return browser.get(path).raise_for_status()
    path, _, query = path.partition("?")
    fields = {key: name and stage.copy(name).read_text() for key, name in form.items()}
    files = {"files": ("days.csv", fields.pop("files"))} if "files" in fields else None
    answer = submit(browser, path, files, **fields, **dict(parse_qsl(query))).raise_for_status()
    while "<progress" in answer.text:
        time.sleep(2)
        answer = browser.get(answer.url).raise_for_status()
    return answer


def measure(names, folder, figures):
    with ExitStack() as stack:
        stages = [stack.enter_context(Stage(Inputs(folder, scale))) for scale in SCALES]
        for name in names:
            if isinstance(row := ROWS[name], rows.Page):
                used = [time_page(row, stage) for stage in stages]
            else:
                used = [time_command(row, stage.inputs) for stage in stages]
            figures[name] = list(map(asdict, used))
            print(*cells(name, *figures[name]), sep=" | ", flush=True)
            (folder / "figures.json").write_text(json.dumps(figures))


def cells(name, small, large):
    def seconds(cpu_s):
        return f"{cpu_s:.{3 if cpu_s < 0.1 else 2 if cpu_s < 1 else 1}f}"

    is_command = isinstance(ROWS[name], rows.Command)
    return [
        re.sub(r"^[^,]*", r"`\g<0>`", name) if is_command else name,
        ROWS[name].size,
        f"{seconds(small['cpu_s'])}, {seconds(large['cpu_s'])}",
        f"{large['cpu_s'] / small['cpu_s']:.1f}",
        f"{small['peak_mb']:.0f}, {large['peak_mb']:.0f}",
        f"{large['silent_s']:.0f}" if is_command else "",
    ]


def record(figures):
    names = list(ROWS)

    def worst(score):
        name = max(names, key=lambda name: score(*figures[name]))
        server, _, page = name.rpartition(": ")
        told = f'the {server}\'s page "{page}"' if server else cells(name, *figures[name])[0]
        return told, names.index(name)

    def listed(commands):
        *others, last = (f"`{name}`" for name in commands)
        return f"{', '.join(others)} and {last}"

    steepest, steep = worst(lambda small, large: large["cpu_s"] / small["cpu_s"])
    slowest, slow = worst(lambda _, large: large["cpu_s"])
    hungriest, hungry = worst(lambda small, large: large["peak_mb"] - small["peak_mb"])
    quietest, quiet = worst(lambda _, large: large["silent_s"])
    evidence.record(
        "files",
        "Every command and page",
        f"""**Does any command or page slow down badly when its input is ten times as large?** The
        time grows most for {steepest}, to <{steep},3> times as long. On the larger input the
        slowest is {slowest}, with <{slow},2,1> s of CPU time. Memory grows most for {hungriest},
        from <{hungry},4,0> to <{hungry},4,1> MB. The longest that a command shows nothing in a
        terminal is <{quiet},5> s, in {quietest}.

        Each row ran once on each input. The inputs are the days of one simulated adolescent whose
        controller sets a new rate every five minutes, and a study's people have 14 days each. CPU
        time includes a command's start, its child processes, and the work that it gives to a
        running guard or host. A fixed start hides some growth, so a ratio under ten does not prove
        that a command is linear. A page's time is the server's, for the first request, without the
        browser's. Memory is the peak of the largest process, and a server's includes what it has
        kept from the rows above. A silence is scaled to one core with no other work.

        Some commands are not timed here. {listed(rows.NO_SIZE)} take no input that has a size.
        {listed(rows.TOO_LONG)} run too long, and {listed(rows.NEED_AN_INSTALLER)} need a built
        installer. {listed(rows.SERVERS)} are timed by their pages.""",
        [
            "command or page",
            "small input",
            "CPU seconds: small, large",
            "times as long",
            "peak MB: small, large",
            "longest silence, s",
        ],
        [cells(name, *figures[name]) for name in names],
        "python -m hw_tests.benchmarks.scaling",
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="*", choices=ROWS, metavar="ROW")
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("--record", action="store_true")
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # idle threads of numerical libraries would count as work
    for package in (doseguard, doseguard_models, doseguard_host):  # as an install does
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).resolve()
        folder.mkdir(exist_ok=True)
        kept = folder / "figures.json"
        figures = json.loads(kept.read_text()) if kept.exists() else {}
        measure(ROWS if args.only is None else args.only, folder, figures)
    if args.only is None or args.record:
        record(figures)


if __name__ == "__main__":
    main()
