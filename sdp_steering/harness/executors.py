"""Spreads instances over this machine with joblib, or over a Dask cluster. Few are in flight at any time."""

import logging
import time
from collections.abc import Generator, Iterator
from itertools import islice
from typing import Any

from ..catalog.instances import Instance
from ..files.runs import Entry
from ..model.errors import InvalidProblem
from .entries import Settings, entry, no_outcome
from .worker import run_instance, stop_workers

# Seconds: how long a cluster may be without workers, and how often that is checked.
WORKER_PATIENCE, _POLL = 60.0, 0.2

Tasks = Iterator[tuple[int, Instance]]
Results = Generator[tuple[int, Entry], None, None]


def locally(tasks: Tasks, settings: Settings, jobs: int) -> Results:
    import warnings

    from joblib import Parallel, delayed
    from threadpoolctl import threadpool_limits

    # The threads only build problems and wait; the work is in their child processes.
    parallel = Parallel(n_jobs=jobs, backend="threading", return_as="generator_unordered", batch_size=1)
    try:
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of tasks cancelled by Ctrl-C
            yield from parallel(delayed(run_instance)(*task, settings) for task in tasks)
    finally:
        stop_workers()


def _wait_for_workers(client: Any, address: str) -> None:
    """A cluster may still be starting, so this waits, but says so and not for ever."""
    if client.nthreads():
        return
    logging.getLogger("sdp_steering").warning("The Dask scheduler at %s has no workers. Waiting for one.", address)
    deadline = time.monotonic() + WORKER_PATIENCE
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise InvalidProblem(
                f"The Dask scheduler at {address} had no workers for {WORKER_PATIENCE:g} s. Start one with "
                f"`dask worker {address}`. Finished instances are saved, and the same command resumes."
            )
        time.sleep(_POLL)


def _next_finished(client: Any, finished: Any, address: str) -> Any:
    checked = time.monotonic()
    while not finished.has_ready():
        time.sleep(_POLL / 50)
        if time.monotonic() > checked + 5 * _POLL:  # the last worker may have left
            _wait_for_workers(client, address)
            checked = time.monotonic()
    return next(finished)


def on_cluster(tasks: Tasks, settings: Settings, address: str) -> Results:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InvalidProblem('--scheduler needs Dask. Install it from the clone with: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InvalidProblem(f"No Dask scheduler answers at {address}: {error}. Check its address.") from None
    with client:
        _wait_for_workers(client, address)
        flying: dict[Any, tuple[int, Instance]] = {}
        finished = as_completed()

        def top_up() -> None:
            room = 2 * max(1, sum(client.nthreads().values())) - len(flying)
            for task in islice(tasks, max(room, 0)):
                future = client.submit(run_instance, *task, settings, pure=False)
                flying[future] = task
                finished.add(future)

        top_up()
        while flying:
            future = _next_finished(client, finished, address)
            position, instance = flying.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                result = (
                    position,
                    entry(instance, instance.problem(), settings, no_outcome("it killed its Dask worker", settings)),
                )
            except Exception as error:
                raise InvalidProblem(
                    f"The cluster failed with {type(error).__name__}: {error}. Every worker needs this release of "
                    "sdp-steering. Finished instances are saved, and the same command resumes."
                ) from None
            top_up()
            yield result
