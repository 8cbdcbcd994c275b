"""Runs independent tasks on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

from doseguard.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 10
_IN_FLIGHT = 2000


def local_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    cluster: str | None = None

    def run(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result]]:
        """Each task with its result, as they finish. The function must depend on its task alone."""
        if self.cluster is not None:
            return _on_cluster(function, tasks, self.cluster)
        if min(self.jobs, len(tasks)) > 1:
            return _in_processes(function, tasks, min(self.jobs, len(tasks)))
        return ((task, function(task)) for task in tasks)


def _in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int
) -> Iterator[tuple[Task, Result]]:
    # A forked child would share its parent's node process and interpreter. Ctrl-C is the parent's.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        futures = {pool.submit(function, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool:
        raise InputError(
            "a worker process died, perhaps for lack of memory; lower --jobs"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Iterator[tuple[Task, Result]]:
    """The scheduler reruns whatever a lost worker held."""
    import distributed

    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers: {error}", address) from None
    with client:
        for start in range(0, len(tasks), _IN_FLIGHT):
            batch = tasks[start : start + _IN_FLIGHT]
            futures = {client.submit(function, task, pure=False): task for task in batch}
            for future in dask.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
                future.release()
