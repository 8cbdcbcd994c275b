"""The same day in our simulator and in simglucose, for a test and for the benchmark."""

import warnings

import numpy as np

from doseguard_host.sim.padova import PadovaPerson
from doseguard_host.sim.person import STEP_MIN


def inputs_for(name, meals_g, steps):
    """Insulin and carbs for each step: meal boluses, then an hour at 0 and an hour at 200%."""
    therapy = PadovaPerson(name).clinic_therapy
    carbs_g = np.zeros(steps)
    carbs_g[list(meals_g)] = list(meals_g.values())
    insulin_u = np.full(steps, therapy.basal_u_per_h / 12)
    insulin_u[12:24] = 0
    insulin_u[24:36] *= 2
    return list(
        zip(
            (insulin_u + carbs_g / therapy.carb_ratio_g_per_u).tolist(),
            carbs_g.tolist(),
            strict=True,
        )
    )


def ours(name, inputs):
    person, glucose = PadovaPerson(name), []
    for insulin_u, carbs_g in inputs:
        person.step(insulin_u, carbs_g)
        glucose.append((person.glucose_mgdl, person.interstitial_mgdl))
    return np.array(glucose)


def simglucose_patient(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from simglucose.patient.t1dpatient import T1DPatient
    return T1DPatient.withName(name.replace("-", "#0"))


def theirs(patient, inputs):
    from simglucose.patient.t1dpatient import Action

    glucose = []
    for insulin_u, carbs_g in inputs:
        for minute in range(STEP_MIN):
            patient.step(Action(carbs_g if minute == 0 else 0, insulin_u / STEP_MIN))
        glucose.append((patient.state[3] / patient._params.Vg, patient.observation.Gsub))
    return np.array(glucose)
