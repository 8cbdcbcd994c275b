"""The monitors outside medicine: a following car that keeps its acceleration within bounds.

After the second case study of Dong et al. (AAAI 2025), on a point-mass car. An aggressive driver
follows a leader through stop-and-go traffic. Thirty noisy rollouts give a flowpipe of the car's
acceleration over the next two seconds, and its robustness decides how early to brake.

    python examples/following_car.py
"""

import numpy as np

from doseguard.monitors import StlMonitor
from doseguard_host.policy import compile_pack

POLICIES = compile_pack("""
    param limit = 6   # m/s²
    policy braking  { require: always (accel > -limit) }
    policy throttle { require: always (accel < limit) }
    policy comfort  { require: always (-limit < accel < limit) }
""")
BRAKING, THROTTLE, COMFORT = (StlMonitor(POLICIES, policy.name) for policy in POLICIES.policies)

STEP_S, STEPS_AHEAD, ROLLOUTS = 0.1, 20, 30
FULL_PEDAL = 9.0  # m/s²
MOST_PEDAL = 0.6  # the share of a pedal that the controller itself will use
MARGIN = 0.5  # m/s²: the robustness below which it steps in
CRUISE = 25.0  # m/s


def driver(gap, speed, leader_speed):
    """Ignores the leader until it is close, then reacts hard."""
    closing = np.maximum(speed - leader_speed, 0)
    wanted_gap = 4 + 0.6 * speed + closing * speed / 24
    pedal = 1 - (speed / CRUISE) ** 4 - (wanted_gap / np.maximum(gap, 0.1)) ** 2
    return FULL_PEDAL * np.clip(pedal, -1, 1)


def move(gap, speed, leader_speed, accel, leader_accel):
    speed = np.maximum(speed + accel * STEP_S, 0)
    leader_speed = np.clip(leader_speed + leader_accel * STEP_S, 0, CRUISE - 3)
    return gap + (leader_speed - speed) * STEP_S, speed, leader_speed


def forecast(state, leader_accel, rng):
    """The 95% flowpipe of the driver's acceleration, as (low, high)."""
    guesses, ahead = leader_accel + rng.normal(0, 1, ROLLOUTS), []
    state = tuple(np.full(ROLLOUTS, value) for value in state)
    for _ in range(STEPS_AHEAD):
        ahead.append(driver(*state))
        state = move(*state, ahead[-1], guesses)
    mean, spread = np.mean(ahead, axis=1), 1.96 * np.std(ahead, axis=1)
    return mean - spread, mean + spread


def adapt(accel, flowpipe):
    """The worse the forecast, the harder the early braking. The driver may always brake more."""
    braking, throttle = (each.check({"accel": flowpipe})[0] for each in (BRAKING, THROTTLE))
    if braking.low <= MARGIN:
        return min(accel, -FULL_PEDAL * min(0.4 - braking.low / 5, MOST_PEDAL))
    return accel if throttle.low > MARGIN else min(accel, FULL_PEDAL * MOST_PEDAL)


def drive(seed, adapted, seconds=60):
    """The acceleration and the gap at each step."""
    traffic, noise = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    state, accels, gaps = (40.0, 20.0, 20.0), [], []
    for phase in range(seconds // 6):
        leader_accel = -traffic.uniform(5, 8) if phase % 2 else traffic.uniform(4, 8)
        for _ in range(round(6 / STEP_S)):
            accel = float(driver(*state))
            if adapted:
                accel = adapt(accel, forecast(state, leader_accel, noise))
            speed_before, state = state[1], move(*state, accel, leader_accel)
            accels.append((state[1] - speed_before) / STEP_S)
            gaps.append(state[0])
    return np.array(accels), np.array(gaps)


def main(seeds=range(5)):
    print(f"{'':14}{'robustness':>11}{'out of bounds':>15}{'least gap':>11}")
    for label, adapted in (("driver alone", False), ("adapted", True)):
        runs = [drive(seed, adapted) for seed in seeds]
        accels, gaps = (np.concatenate(each) for each in zip(*runs, strict=True))
        worst, outside = COMFORT.check({"accel": accels})[0].low, np.mean(np.abs(accels) >= 6)
        print(f"{label:14}{worst:11.2f}{outside:15.1%}{gaps.min():9.1f} m")


if __name__ == "__main__":
    main()
