"""The demo over many seeds, through serial ports, or over many people, in one process.

python -m hw_tests.benchmarks.demo_seeds
python -m hw_tests.benchmarks.demo_seeds --people adults --seeds 3
"""

import argparse
import time

from doseguard_host.rig.demo import PERSON, run_demo
from doseguard_host.sim.guarded import Guarded
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course
from hw_tests.benchmarks import evidence


def over_serial(name: str, seed: int) -> tuple[float, float]:
    demo = run_demo(name, seed)
    return demo.unguarded.true_mgdl.min(), demo.guarded.true_mgdl.min()


def in_process(name: str, seed: int) -> tuple[float, float]:
    course = make_course(name, 1, seed)
    prescription = course.prescription
    arms = None, Guarded(make_profile(prescription), 0)
    return tuple(Loop(course, "faulty", arm).run().true_mgdl.min() for arm in arms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people")
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    play, lowest = in_process if args.people else over_serial, []
    for name in select_people(args.people or PERSON):
        for seed in range(1, args.seeds + 1):
            started_s = time.perf_counter()
            lowest.append(play(name, seed))
            took = f"{time.perf_counter() - started_s:.1f} s"
            print(f"{name} seed {seed}: {lowest[-1][0]:.0f} -> {lowest[-1][1]:.0f} mg/dL, {took}")
    without, guarded = (sum(mgdl < 54 for mgdl in arm) for arm in zip(*lowest, strict=True))
    print(f"Of {len(lowest)} days, below 54 mg/dL: {without} without the guard, {guarded} with it")
    if not args.people:
        arms = zip(("without the guard", "with it"), zip(*lowest, strict=True), strict=True)
        rows = [[name, f"{min(arm):.0f} to {max(arm):.0f} mg/dL"] for name, arm in arms]
        method = f"The demo's day with seeds 1 to {args.seeds}."
        evidence.record(
            "wearer",
            "The demo",
            (
                "**Does the guard stop the demo's faulty controller?** Without it, the simulated "
                "person's lowest glucose is <0,1>. With it, that is <1,1>.\n\n" + method
            ),
            ["day", "lowest glucose"],
            rows,
        )


if __name__ == "__main__":
    main()
