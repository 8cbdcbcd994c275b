"""A run's steps as columns: the same in a DataFrame and in a CSV."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseguard_host.sim.trace import Trace

Columns = dict[str, NDArray[Any]]


def step_columns(labels: Mapping[str, Any], trace: Trace) -> Columns:
    """The first five are a tidy CSV's: what a real recording would hold."""
    steps = np.arange(len(trace))
    reasons, alerts = np.full((2, len(steps)), "", dtype=object)
    for step, (reason_codes, alert_codes) in trace.explained.items():
        reasons[step], alerts[step] = " ".join(reason_codes), " ".join(alert_codes)
    return {
        "time": trace.times_s().astype(np.int64).astype("datetime64[s]"),
        "glucose_mgdl": trace.readings_mgdl(),
        "basal_u_per_h": trace.basal_u_per_h.round(6),
        "bolus_u": trace.bolus_u.round(6),
        "carbs_g": trace.carbs_g,
        **{name: np.full(len(steps), label) for name, label in labels.items()},
        "step": steps,
        "true_mgdl": trace.true_mgdl.round(4),
        "eaten_g": trace.eaten_g,
        "asked_basal_u_per_h": trace.proposed_u_per_h.round(6),
        "asked_bolus_u": trace.proposed_bolus_u.round(6),
        "reasons": reasons,
        "alerts": alerts,
    }


def frame(data: Any, columns: list[str] | None = None) -> Any:
    """A DataFrame. pandas is slow to load, and a plain install has none."""
    import pandas

    return pandas.DataFrame(data, columns=columns)


def steps_frame(runs: Iterable[Columns]) -> Any:
    parts = list(runs) or [step_columns({}, Trace.empty())]
    return frame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})


def steps_csv(columns: Columns) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    glucose_mgdl = columns["glucose_mgdl"]
    cells = columns | {
        "time": np.datetime_as_string(columns["time"]),
        "glucose_mgdl": np.where(np.isnan(glucose_mgdl), "", glucose_mgdl.astype(object)),
    }
    writer.writerows(zip(*(column.tolist() for column in cells.values()), strict=True))
    return text.getvalue()
