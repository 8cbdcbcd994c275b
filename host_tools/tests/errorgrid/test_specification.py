from copy import deepcopy

import numpy as np
import pytest

from doseguard_host.errorgrid.bench import Bench
from doseguard_host.errorgrid.fit import most_likely
from doseguard_host.errorgrid.grid import error_grid
from doseguard_host.sim.loop import simulate
from doseguard_host.sim.people import make_person
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.sensors import make_sensor
from doseguard_host.sim.testbed import mdp
from host_tools.tests.errorgrid.support import trace_recording


def paper_day(controller="optimal", scenario="paper-meals", seed=7):
    return simulate("lehmann", 1, seed, scenario, controller, "lagged")


def test_the_solution_is_the_principal_eigenvector_on_the_papers_grid():
    passive, z = mdp.passive_dynamics(), mdp.solve().desirability.ravel()
    assert passive.shape == (151**2, 151**2)
    assert passive.sum(axis=1) == pytest.approx(np.ones(151**2))
    growth = np.exp(-mdp.STEP_MIN * mdp.state_cost()) * (passive @ z) / z
    assert z.min() > 0
    assert np.ptp(growth) < 1e-7


def test_the_policy_gives_more_insulin_when_high_and_less_when_low():
    low, target, high, edge, beyond = (mdp.solve().control(g, 30) for g in (70, 110, 160, 220, 400))
    assert low < -1 < target < 1 < high
    assert beyond == edge


def test_the_shipped_specification_foresees_the_optimal_loop_on_new_days():
    trace = paper_day(seed=1234)
    grid = error_grid(trace_recording(trace))
    error = grid.observed_mgdl - grid.specified_mgdl
    persistence = trace.sensor_mgdl[24:] - trace.sensor_mgdl[:-24]
    assert np.sqrt(np.mean(error**2)) < 0.6 * persistence.std()
    assert grid.acceptable_percent > 98


def test_marginal_likelihood_recovers_a_known_kernel():
    random = np.random.default_rng(0)
    points = random.uniform(-4, 4, (200, 2))
    kernel = np.exp(-0.5 * ((points[:, None] - points) ** 2).sum(axis=2)) + 0.05 * np.eye(200)
    targets = np.linalg.cholesky(kernel) @ random.normal(size=200)
    assert most_likely(points, targets) == pytest.approx((0.5, 0.05), rel=0.35)


def test_the_papers_person_rests_at_120_and_walks_by_sigma():
    still = make_person("lehmann")
    still.variability = 0
    still.step(24, minutes=24 * 60)
    assert still.glucose_mgdl == pytest.approx(120, abs=1)
    moves = []
    for seed in range(200):
        person = make_person("lehmann-variable", seed=seed)
        person.step(1 / 6, minutes=10)
        moves.append(person.glucose_mgdl)
    assert np.std(moves) == pytest.approx(0.5 * 18.016 / 6**0.5, rel=0.15)


@pytest.mark.parametrize("carbs_g", [5, 16, 63])
def test_all_of_a_meal_leaves_the_gut(carbs_g):
    person, absorbed_mmol = make_person("lehmann"), 0.0
    for minute in range(14 * 60):
        person.step(1 / 60, carbs_g * (minute == 0), minutes=1)
        absorbed_mmol += person._gut / 60
    assert absorbed_mmol * 0.18 == pytest.approx(carbs_g, rel=0.01)


@pytest.mark.parametrize(("kind", "lag_min"), [("lagged", 5), ("slow", 20)])
def test_the_sensor_trails_a_ramp_by_its_lag(kind, lag_min):
    class Ramp:
        glucose_mgdl = 50.0

    sensor, behind = make_sensor(kind, "lehmann", 0), []
    sensor.calibration_error = sensor._drift = 0.0
    for _ in range(65):
        Ramp.glucose_mgdl += 5
        behind.append(Ramp.glucose_mgdl - deepcopy(sensor).read(Ramp))
        sensor.read(Ramp)
    assert np.mean(behind[20:]) == pytest.approx(lag_min, abs=1)


@pytest.mark.parametrize("controller", ["optimal", "paper-pid", "fuzzy-pid"])
def test_each_controller_holds_the_papers_day_in_range(controller):
    glucose_mgdl = paper_day(controller).true_mgdl
    assert 85 < glucose_mgdl.min() < glucose_mgdl.max() < 180


def test_the_optimal_rate_rises_by_at_most_8_mu_per_min():
    assert np.diff(paper_day().basal_u_per_h).max() * 1000 / 60 == pytest.approx(8, abs=0.9)


def test_feedback_pays_for_a_blockage_with_a_fifth_more_insulin():
    healthy, blocked = paper_day(), paper_day(scenario="blocked-catheter")
    assert blocked.basal_u_per_h.sum() / healthy.basal_u_per_h.sum() == pytest.approx(1.2, abs=0.06)


def test_an_occlusion_stops_all_insulin_for_eight_hours():
    course = make_course("adult-03", 2, 0, "occlusion")
    assert np.count_nonzero(course.infused_share == 0) == 96
    assert Bench(course, "pid", sensor="noisy").run().true_mgdl.max() > 300
