"""What a trial found."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from doseguard.basics.progress import progress
from doseguard.basics.textfile import write_atomic
from doseguard_host.report import summary_tiles, timeline_of
from doseguard_host.sim.guarded import Guarded
from doseguard_host.sim.person import STEPS_PER_DAY
from doseguard_host.sim.registry import choose
from doseguard_host.trials.charts import one_run, trial_figure
from doseguard_host.trials.files import file_name, write_table
from doseguard_host.trials.outcomes import MEASURES, run_row, summarise, whole_cases
from doseguard_host.trials.report import failures_text, overview_table, trial_report
from doseguard_host.trials.steps import frame, step_columns, steps_csv, steps_frame
from doseguard_host.trials.trial import Finished, Run, Trial
from doseguard_models.document import Location, Section, save, to_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_STEPS = 3 * STEPS_PER_DAY


class TrialResult:
    """The libraries behind DataFrames and figures are loaded only when those are asked for."""

    def __init__(self, trial: Trial, rows: list[dict[str, Any]], kept: dict[Run, Finished]) -> None:
        self._trial, self._rows, self._kept = trial, rows, kept
        self._row_of = dict(zip(trial.runs(), rows, strict=True))

    def to_json(self) -> dict[str, Any]:
        """What `doseguard trial --json` prints."""
        return self._summary

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return summarise(self._trial, self._rows)

    @cached_property
    def runs(self) -> Any:
        """A DataFrame with a row for each run. One that failed has an `error`, and no outcomes."""
        return frame(self._summary["runs"]).astype(dict.fromkeys(MEASURES, float))

    @cached_property
    def steps(self) -> Any:
        """A DataFrame with a row for each 5-minute step of each run."""
        runs = self._trial.runs()
        return steps_frame(step_columns(r._asdict(), self._finished(r).trace) for r in runs)

    @cached_property
    def summary(self) -> Any:
        """A DataFrame of means, and of changes from the first arm, with 95% intervals."""
        rows = (
            {key: group[key] for key in ("controller", "scenario", "cohort")}
            | {"arm": arm, "measure": measure}
            | _estimate("mean", mean)
            | _estimate("change", figures.get("change", {}).get(measure, {}))
            for group in self._summary["groups"]
            for arm, figures in group["arms"].items()
            for measure, mean in figures["mean"].items()
        )
        labels = ["controller", "scenario", "cohort", "arm", "measure"]
        numbers = dict.fromkeys(_estimate("mean", {}) | _estimate("change", {}), float)
        return frame(rows, columns=[*labels, *numbers]).astype(numbers)

    @property
    def failures(self) -> str:
        """Which runs failed, and why, in words. It is empty if none did."""
        return failures_text(self._rows)

    def plot(self) -> "Figure":
        """Each controller's glucose by time of day, and each run's time in and below range."""
        from doseguard_models.document.picture import to_picture

        rows = (row for case in whole_cases(self._rows) for row in case.values())
        paired = (Run._make(row[field] for field in Run._fields) for row in rows)
        whole = {run: self._finished(run).trace for run in paired}
        return to_picture(trial_figure(self._trial, whole, self._rows))

    def plot_run(
        self,
        person: str | None = None,
        controller: str | None = None,
        scenario: str | None = None,
        seed: int | None = None,
    ) -> "Figure":
        """One person's glucose and insulin under each arm. What is not named is the first."""
        from doseguard_models.document.picture import to_picture

        runs = self._trial.runs()
        wanted = {"person": person, "controller": controller, "scenario": scenario, "seed": seed}
        for field, value in wanted.items():
            if value is not None:
                choose({str(getattr(run, field)): None for run in runs}, str(value), field)
                runs = [run for run in runs if str(getattr(run, field)) == str(value)]
        title = "{2}, controller {0}, scenario {1}, seed {3}".format(*runs[0])
        return to_picture(one_run(self._by_arm(runs[0]), title))

    def save_table(self, path: Location) -> None:
        """Write the main outcomes as CSV or, if the name ends in .tex, as LaTeX."""
        write_table(overview_table(self._summary["groups"]), path)

    def save_report(self, path: Location) -> None:
        """Write an HTML page that needs no network."""
        worst: dict[tuple[str, str], tuple[float, Run]] = {}
        for run, row in self._row_of.items():
            if run.arm == self._trial.arms[0] and not row["error"]:
                key, this = (run.controller, run.scenario), (row["below_70_percent"], run)
                worst[key] = max(worst.get(key, this), this)
        title = "{}, who spent longest below 70 in the first arm".format
        shown = {
            key: [one_run(self._by_arm(run), title(run.person)), *self._timeline(run)]
            for key, (_, run) in worst.items()
        }
        save(trial_report(self._summary, shown), path)

    def __repr__(self) -> str:
        return to_text(trial_report(self._summary, {}))

    def _finished(self, run: Run) -> Finished:
        """A run should depend on the design alone, so one that was not kept is run again."""
        if run in self._kept:
            return self._kept[run]
        again = self._trial.finish(run)
        if run_row(run, again) != self._row_of[run]:
            warnings.warn(
                f"{run.controller} gave other doses when it was run again, so these steps are not "
                "those that were scored: seed its random numbers, and keep no state between runs",
                stacklevel=1,
            )
        return again

    def _timeline(self, run: Run) -> list[Section]:
        """The first days again under the first arm that has a guard, with all that it decided."""
        for guarded in (run._replace(arm=arm) for arm in self._trial.arms):
            loop = self._trial.loop(guarded)
            if isinstance(guard := loop.safeguard, Guarded) and not self._finished(guarded).error:
                guard.kept = []
                self._trial.finish(
                    guarded, loop, min(_SHOWN_STEPS, self._trial.days * STEPS_PER_DAY)
                )
                account, timeline = timeline_of(guard.profile, guard.kept)
                title = f"What {guarded.arm} did in that run, by the sensor's readings"
                return [Section(title, summary_tiles(account.totals(), "mg/dL"), timeline)]
        return []

    def _by_arm(self, run: Run) -> dict[str, Any]:
        arms = progress(self._trial.arms, "drawing")
        return {arm: self._finished(run._replace(arm=arm)).trace for arm in arms}


def _estimate(name: str, estimate: Mapping[str, float | None]) -> dict[str, float | None]:
    ends = {f"{name}_{end}": estimate.get(end) for end in ("low", "high")}
    return {name: estimate.get("value"), **ends}


def write_run(folder: Path, trial: Trial, run: Run, finished: Finished) -> None:
    name = file_name(*(run if len(trial.controllers) > 1 else run[1:]))
    columns = step_columns(run._asdict(), finished.trace)
    write_atomic(folder / f"{name}.csv", steps_csv(columns).encode())
