"""The trial on people's own days, with the same kind of result as one on simulated people."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from doseguard.basics.arguments import check_output
from doseguard.basics.folders import make_folder
from doseguard_host.importers.telling import write_output
from doseguard_host.trials.files import file_name, write_table
from doseguard_host.trials.realdays.loop import Run
from doseguard_host.trials.realdays.report import cost_chart, real_days_report, real_days_table
from doseguard_host.trials.steps import Columns, frame, step_columns, steps_csv, steps_frame
from doseguard_models.document import Location, Section, save, to_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEFT_OUT = ("true_mgdl", "eaten_g", "reasons")


class RecordedResult:
    """Its glucose is the sensor's, raised by what the arm withheld. Nobody knows the true one."""

    failures = ""

    def __init__(
        self, results: dict[str, Any], played: dict[tuple[str, str], Run], files: list[Path]
    ) -> None:
        """`played` is by person and arm."""
        self._results, self.played, self._files = results, played, files

    def to_json(self) -> dict[str, Any]:
        return self._results

    @cached_property
    def runs(self) -> Any:
        """A DataFrame with a row for each person and arm."""
        return frame(self._results["runs"])

    @cached_property
    def summary(self) -> Any:
        """A DataFrame with each arm's means over people."""
        return frame({"arm": arm} | x for arm, x in self._results["arms"].items())

    @cached_property
    def steps(self) -> Any:
        """A DataFrame with a row for each 5-minute step of each run."""
        runs = self._results["runs"]
        return steps_frame(self._columns(run["person"], run["arm"]) for run in runs)

    def _columns(self, person: str, arm: str) -> Columns:
        run = self.played[person, arm]
        columns = step_columns({"person": person, "arm": arm}, run.trace)
        alerts = np.full(len(run.trace), "", dtype=object)
        for step, code, _ in run.announced:
            alerts[step] = f"{alerts[step]} {code}".lstrip()
        columns |= {"glucose_mgdl": columns["glucose_mgdl"].round(1), "alerts": alerts}
        return {name: column for name, column in columns.items() if name not in _LEFT_OUT}

    def plot(self) -> "Figure":
        """The lows that each arm removes, against the highs that it adds."""
        from doseguard_models.document.picture import to_picture

        return to_picture(Section("", cost_chart(self._results["arms"])))

    def save_steps(self, folder: Location) -> None:
        make_folder(Path(folder))
        for key in self.played:
            path = Path(folder, f"{file_name(*key)}.csv")
            write_output(path, steps_csv(self._columns(*key)), self._files)

    def save_table(self, path: Location) -> None:
        """Write the main outcomes as CSV or, if the name ends in .tex, as LaTeX."""
        write_table(real_days_table(self._results), path, self._files)

    def save_report(self, path: Location) -> None:
        """Write an HTML page that needs no network."""
        check_output(Path(path), self._files)
        save(real_days_report(self._results, self.played), path, private=True)

    def __repr__(self) -> str:
        return to_text(real_days_report(self._results, self.played))
