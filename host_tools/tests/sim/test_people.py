from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from doseguard.errors import InputError
from doseguard_host.sim.bergman import BergmanPerson
from doseguard_host.sim.padova import padova_names
from doseguard_host.sim.people import make_person, select_people
from doseguard_host.sim.therapy import measured_therapy, response
from host_tools.tests.sim import reference

EVERYBODY = select_people("all,bergman")


@pytest.mark.slow
def test_all_thirty_agree_with_simglucose():
    worst = {}
    for name in padova_names():
        patient = reference.simglucose_patient(name)
        # The same numbers, without the pandas look-ups that take most of its time.
        patient._params = SimpleNamespace(**patient._params.to_dict())
        inputs = reference.inputs_for(name, {1: 70, 30: 12}, steps=48)
        worst[name] = abs(reference.ours(name, inputs) - reference.theirs(patient, inputs)).max()
    assert len(worst) == 30
    assert max(worst.values()) < 0.5, worst


def test_bergman_agrees_with_a_general_solver():
    person = BergmanPerson("bergman-a")
    infusion = 3.0e6 / 60

    def slopes(_, x):
        depot, plasma, effect, glucose = x
        return [
            (infusion / 20.1 - depot) / 49,
            (depot - plasma) / 47,
            10.6e-3 * (8.11e-6 * plasma - effect),
            1.33 - (2.2e-3 + effect) * glucose,
        ]

    effect = 1.33 / 120 - 2.2e-3
    rest = [effect / 8.11e-6, effect / 8.11e-6, effect, 120]
    expected = solve_ivp(slopes, (0, 300), rest, rtol=1e-8).y[3, -1]
    for _ in range(60):
        person.step(3.0 / 12)
    assert expected < 90
    assert person.glucose_mgdl == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", EVERYBODY)
def test_a_person_rests_on_their_basal_and_their_settings_describe_them(name):
    resting = response(name, 0, 0)
    assert np.ptp(resting) < 0.01
    therapy = measured_therapy(name)
    fall = resting - response(name, 30 / therapy.isf_mgdl_per_u, 0)
    assert fall.max() == pytest.approx(30, rel=0.1)
    assert response(name, 30 / therapy.carb_ratio_g_per_u, 30).min() > 90


@settings(max_examples=40)
@given(st.sampled_from(EVERYBODY), st.floats(0, 100), st.floats(0.1, 20), st.floats(0, 300))
def test_more_insulin_never_raises_glucose_and_no_dose_breaks_the_model(name, u, more_u, carbs_g):
    glucose, lower = response(name, u, carbs_g), response(name, u + more_u, carbs_g)
    assert np.isfinite(lower).all() and lower.min() >= 0
    assert (lower <= glucose + 0.1).all()


@pytest.mark.parametrize("name", ["child-01", "bergman-c"])
def test_the_length_of_a_step_does_not_matter(name):
    coarse, fine = make_person(name, 180), make_person(name, 180)
    assert coarse.glucose_mgdl == pytest.approx(180)
    for step in range(24):
        coarse.step(0.1, 40 if step == 0 else 0)
        for minute in range(5):
            fine.step(0.02, 40 if step == minute == 0 else 0, minutes=1)
    assert fine.glucose_mgdl == pytest.approx(coarse.glucose_mgdl, abs=1e-6)


@pytest.mark.parametrize("name", ["adult-04", "bergman-a"])
def test_twice_the_sensitivity_rests_on_half_the_insulin(name):
    person = make_person(name)
    resting_mgdl = person.glucose_mgdl
    person.sensitivity = 2.0
    for _ in range(4 * 288):
        person.step(person.basal_u_per_h / 24)
    assert person.glucose_mgdl == pytest.approx(resting_mgdl, abs=0.5)


def test_people_are_chosen_by_cohort_or_name():
    assert len(select_people("all")) == 30
    assert select_people("Child-03, children")[:2] == ("child-03", "child-01")
    with pytest.raises(InputError, match="no cohort or person 'adult-11'"):
        select_people("adults,adult-11")
