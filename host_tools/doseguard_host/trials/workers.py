"""Runs independent tasks on this machine's cores, or on a Dask cluster.

The standard library's pools will not do for a researcher's own code: they run the caller's script
again in each worker, and cannot carry a class from a notebook. loky's do neither. Each worker has a
pool of its own, so that one that dies costs only its task.
"""

import marshal
import os
import pickle
import re
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any, TypeVar

import loky
from loky.process_executor import TerminatedWorkerError

from doseguard.basics.progress import progress, still_working
from doseguard.errors import InputError
from doseguard_host.sim.deadline import can_interrupt, watchdog
from doseguard_host.sim.registry import whole_in

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 10
MAX_JOBS = 1024
_IN_FLIGHT = 2000
_EXIT = re.compile(r"exit codes of the workers are \{\w+\((-?\d+)")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _give_up(_: object, cause: str) -> Any:
    raise InputError(f"{cause}; if memory is short, lower --jobs")


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    cluster: str | None = None
    isolated: bool = False
    """Use another process even for one job, so that a crash or a hang costs only its task."""
    _idle: list[Any] | None = field(default=None, compare=False)

    @classmethod
    def chosen(cls, jobs: int | None, cluster: str | None, own_code: bool) -> "Workers":
        """No `jobs` means every core. One job runs here, where a debugger can reach it."""
        isolated = own_code and (jobs != 1 or not can_interrupt())
        count = loky.cpu_count() if jobs is None else whole_in(jobs, 1, MAX_JOBS, "jobs")
        return cls(count, cluster, isolated)

    @contextmanager
    def kept(self) -> Iterator["Workers"]:
        """Workers whose processes last from one `run` to the next."""
        idle: list[Any] = []
        try:
            yield replace(self, _idle=idle)
        finally:
            for pool in idle:
                pool.shutdown(kill_workers=True)

    def run(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        if_lost: Callable[[Task, str], Result] = _give_up,
    ) -> Iterator[tuple[Task, Result]]:
        """Each task with its result, as they finish. The function must depend on its task alone.

        `if_lost` gives the result of a task whose process died, from the task and the cause.
        """
        if self.cluster is not None:
            return _on_cluster(function, tasks, self.cluster)
        if self.isolated or min(self.jobs, len(tasks)) > 1:
            return _in_processes(function, deque(tasks), self.jobs, if_lost, self._idle)
        return ((task, function(task)) for task in tasks)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        label: str,
        if_lost: Callable[[Task, str], Result] = _give_up,
    ) -> list[Result]:
        """As `run`, but with progress shown, and the results in the order of the tasks."""
        finished = progress(self.run(function, tasks, if_lost), label, len(tasks))
        results = {id(task): result for task, result in finished}
        return [results[id(task)] for task in tasks]


def _pool() -> Any:
    # cloudpickle drops the name of a script's file, which an error must give.
    reducers = {CodeType: lambda code: (marshal.loads, (marshal.dumps(code),))}
    return loky.ProcessPoolExecutor(
        1, reducers, initializer=_begin, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _begin(parent_id: int) -> None:
    def end_with_the_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's
    os.dup2(2, 1)  # what a controller prints must not spoil --json
    watchdog.enabled = True


def _call(function: Callable[[Task], Result], task: Task) -> Result:
    try:
        return function(task)
    finally:
        watchdog.stop()


def _how_it_ended(error: Exception) -> str:
    status = int(found[1]) if (found := _EXIT.search(str(error))) else 1
    how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return f"its process crashed, or hung and had to be ended ({how})"


def _in_processes(
    function: Callable[[Task], Result],
    waiting: deque[Task],
    jobs: int,
    if_lost: Callable[[Task, str], Result],
    kept: list[Any] | None,
) -> Iterator[tuple[Task, Result]]:
    idle = [] if kept is None else kept
    busy: dict[Future[Result], tuple[Any, Task]] = {}
    unsent = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pool, task = idle.pop() if idle else _pool(), waiting.popleft()
                busy[pool.submit(_call, function, task)] = pool, task
            while not (done := wait(busy, 0.5, FIRST_COMPLETED).done):
                still_working()
            future = done.pop()
            (pool, task), error = busy.pop(future), future.exception()
            idle += [] if isinstance(error, BrokenExecutor) else [pool]
            if isinstance(error, TerminatedWorkerError):
                yield task, if_lost(task, _how_it_ended(error))
            elif isinstance(error, BrokenExecutor | pickle.PicklingError):
                unsent.append(task)
            else:
                yield task, future.result()
    finally:
        for pool in (*(idle if kept is None else ()), *(pool for pool, _ in busy.values())):
            pool.shutdown(kill_workers=True)
    if unsent:
        warnings.warn(
            "some runs cannot be copied to other processes, and use one core", stacklevel=1
        )
    yield from ((task, function(task)) for task in unsent)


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
