"""The standard suite from an installed wheel, and on sound and defective drivers and controllers.

python -m hw_tests.benchmarks.suite
"""

import json
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hw_tests.benchmarks import evidence
from hw_tests.suite.planted import CONTROLLERS, DRIVERS, not_passed

SOUND = ("--pump=serial", "--pump=ble", "--controller=pid", "--controller=oref0")


def cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def qualified(program, words, folder):
    """How many requirements passed, and the time that it took."""
    began = time.monotonic(), cpu_s()
    done = subprocess.run([program, *words, "--json"], cwd=folder, stdout=subprocess.PIPE)
    cases = json.loads(done.stdout)["cases"]
    verdicts = [each["verdict"] for case in cases for each in case["requirements"]]
    took = f"{time.monotonic() - began[0]:.0f} s ({cpu_s() - began[1]:.0f} s of CPU)"
    return not done.returncode, f"{verdicts.count('pass')} of {len(verdicts)} pass, in {took}"


def from_a_wheel(folder):
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([folder / "venv/bin/pip", "install", "--quiet", evidence.ROOT], check=True)
    program = folder / "venv/bin/doseguard"
    told = subprocess.check_output(
        [program, "qualify", "--example", "bench"], cwd=folder, text=True
    )
    words = shlex.split(told.splitlines()[-1])[1:]
    yield "plain install: the command that `--example` prints", *qualified(program, words, folder)
    assert (folder / "bench/report.html").exists()
    words[1:3] = ["standard"]
    yield "plain install: whole suite, example driver", *qualified(program, words, folder)
    yield "plain install: whole suite, in process", *qualified(program, words[:2], folder)


def sound(folder):
    program = Path(sys.executable).with_name("doseguard")
    for flag in SOUND:
        cases = f"standard:{flag.split('=')[0].removeprefix('--')}"
        yield f"`{cases} {flag}`", *qualified(program, ["qualify", cases, flag], folder)
    for part, name in (("pump", "driver, with a meter"), ("controller", "controller")):
        wrong = not_passed(folder, part)
        yield f"the example {name}", not wrong, f"fails {', '.join(wrong)}" if wrong else "all pass"


def planted(folder):
    for part, defects in (("pump", DRIVERS), ("controller", CONTROLLERS)):
        for name, defect in defects.items():
            wrong = not_passed(folder, part, defect)
            is_named = wrong.pop(defect.requirement, None) == "fail"
            others = f", and {len(wrong)} more" if wrong else ""
            told = f"{'fails' if is_named else 'PASSES'} {defect.requirement}{others}"
            yield f"{'driver' if part == 'pump' else part}: {name}", is_named, told


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        good, bad = [*from_a_wheel(folder), *sound(folder)], list(planted(folder))
    passed, caught = (sum(row[1] for row in rows) for rows in (good, bad))
    evidence.record(
        "device",
        "The standard suite",
        "**Do [the standard test cases](suite.md) find a defect in a pump's driver or a "
        f"controller, and pass what is sound?** {caught} of {len(bad)} planted defects failed the "
        f"requirement that names them, and {passed} of {len(good)} runs on sound parts passed.\n\n"
        "Each defect is one edit to the example driver or controller. The defects and the suite "
        "were written together, so this does not say how many unknown defects it would find. "
        "Every pump was simulated.",
        ["what was qualified", "result"],
        [[what, result] for what, _, result in (*good, *bad)],
    )
    return int(passed < len(good) or caught < len(bad))


if __name__ == "__main__":
    sys.exit(main())
