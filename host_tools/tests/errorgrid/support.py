import numpy as np

from doseguard.basics.units import STEP_S
from doseguard.recording import Recording, Series
from doseguard_host.sim.control import START


def trace_recording(trace):
    """What a device would have recorded of a simulated run."""
    time_s = START.timestamp() + STEP_S * np.arange(len(trace.sensor_mgdl))
    boluses, carbs = (Series(time_s[a > 0], a[a > 0]) for a in (trace.bolus_u, trace.carbs_g))
    readings, basal = Series(time_s, trace.sensor_mgdl), Series(time_s, trace.basal_u_per_h)
    return Recording(readings, basal, boluses, carbs)
