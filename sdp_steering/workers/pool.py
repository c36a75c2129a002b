"""`mapped`: a function over many items, each in a worker process and under a time limit.

Threads, of this process or of a Dask cluster, only hand each call to a worker of their own and wait for it.
"""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar
from uuid import UUID, uuid4

import cloudpickle

from ..model import InvalidProblem
from .process import Lost, Reply, Worker

__all__ = ["TIME_LIMIT", "Lost", "check_time_limit", "mapped"]

# Seconds: for one item; for a worker to start; for a cluster to be without workers; between looks at the workers.
TIME_LIMIT, _START_LIMIT, WORKER_PATIENCE, _POLL = 280.0, 600.0, 60.0, 0.2
_MOST_JOBS = 8

Item = TypeVar("Item")
Result = TypeVar("Result")
_Threads = tuple[futures.Executor, Callable[[], int]]  # and how many there are now
_Flying = dict[futures.Future[Reply], tuple[Any, bool]]  # the item of each call, and whether it is its last try

# For each `mapped` that is under way, the worker of each thread.
_workers: dict[UUID, dict[int, Worker]] = {}


def check_time_limit(seconds: float) -> None:
    if not 0 < seconds <= 1e6:
        raise InvalidProblem(f"The time limit is {seconds:g}; it must be above 0 and at most 1e6 seconds.")


def mapped(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    jobs: int | None = None,
    time_limit: float = TIME_LIMIT,
    *,
    prepare: Callable[[], object] = bool,
    fallback: Callable[[Item, Lost], Result] | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[Item, Result | Lost], None, None]:
    """Each item with its result, as they finish. Few items are taken ahead, and closing it stops the workers.

    `prepare` runs once in each worker, outside the time limit. `fallback` gets a second try at an item that is lost.
    `jobs` is by default the number of cores, up to 8. `scheduler` is the address of a Dask cluster.
    """
    check_time_limit(time_limit)
    pool = uuid4()
    waiting = iter(items)
    preparation = cloudpickle.dumps(prepare)
    flying: _Flying = {}
    with _cluster(pool, scheduler) if scheduler else _local(pool, jobs, flying) as (executor, thread_count):

        def submit(item: Item, call: Callable[[], Result], is_last_try: bool) -> None:
            flying[executor.submit(_call, pool, preparation, cloudpickle.dumps(call), time_limit)] = item, is_last_try

        while True:
            for item in islice(waiting, max(0, 2 * thread_count() - len(flying))):
                submit(item, partial(function, item), False)
            if not flying:
                return
            for future in futures.wait(flying, _POLL, futures.FIRST_COMPLETED).done:
                item, is_last_try = flying.pop(future)
                reply = _reply_of(future)
                if isinstance(reply, bytes):
                    yield item, pickle.loads(reply)
                elif fallback and not is_last_try:
                    submit(item, partial(fallback, item, reply), True)
                else:
                    yield item, reply


def _call(pool: UUID, preparation: bytes, call: bytes, time_limit: float) -> Reply:
    workers = _workers.setdefault(pool, {})
    thread = threading.get_ident()
    if not ((worker := workers.get(thread)) and worker.is_alive):
        worker = workers[thread] = Worker()
        if isinstance(lost := worker.call(preparation, _START_LIMIT), Lost):
            worker.stop()
            return lost
    return worker.call(call, time_limit)


def _reply_of(future: futures.Future[Reply]) -> Reply:
    try:
        return future.result()
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return Lost("it killed its Dask worker")
        raise InvalidProblem(
            f"No worker could be run: {type(error).__name__}: {error}. On a cluster, every machine needs this release "
            "of sdp-steering. Finished instances are saved, and the same command resumes."
        ) from None


def _stop_workers(pool: UUID) -> None:
    for worker in list(_workers.pop(pool, {}).values()):
        worker.stop()


@contextmanager
def _local(pool: UUID, jobs: int | None, flying: _Flying) -> Iterator[_Threads]:
    from joblib import cpu_count  # it knows a container's quota

    count = jobs or min(cpu_count(), _MOST_JOBS)
    executor = futures.ThreadPoolExecutor(count)
    try:
        yield executor, lambda: count
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        while not all(future.done() for future in flying):  # a thread may be about to start its worker
            for worker in list(_workers.get(pool, {}).values()):
                worker.kill()
            time.sleep(_POLL / 10)
        _stop_workers(pool)


@contextmanager
def _cluster(pool: UUID, address: str) -> Iterator[_Threads]:
    try:
        from distributed import Client
    except ImportError:
        raise InvalidProblem('--scheduler needs Dask. Install it from the clone with: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InvalidProblem(f"No Dask scheduler answers at {address}: {error}. Check its address.") from None

    def thread_count() -> int:
        """A cluster may be starting, or have lost its last worker. So this waits, but says so and not for ever."""
        deadline = time.monotonic() + WORKER_PATIENCE
        while not (count := sum(client.nthreads().values())):
            if time.monotonic() > deadline:
                raise InvalidProblem(
                    f"The Dask scheduler at {address} had no workers for {WORKER_PATIENCE:g} s. Start one with "
                    f"`dask worker {address}`. Finished instances are saved, and the same command resumes."
                )
            logging.getLogger("sdp_steering").warning(
                "The Dask scheduler at %s has no workers. Waiting for one.", address
            )
            time.sleep(_POLL)
        return int(count)

    with client:
        try:
            yield client.get_executor(pure=False), thread_count
        finally:
            with suppress(Exception):  # the cluster may be gone
                client.run(_stop_workers, pool)
