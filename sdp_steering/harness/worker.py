"""A child process that runs instances one at a time, so that a crash or a hang costs one instance.

joblib's and Dask's own workers cannot stop a single task. They hand each instance to one of these.
"""

import atexit
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from ..api.verbs import AnyProblem
from ..catalog.instances import Instance
from ..catalog.plants import paper
from ..files.runs import Entry
from ..model.errors import SteeringError
from .entries import Settings, entry, no_outcome, outcome

_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
_START = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"

_idle: "queue.SimpleQueue[Worker]" = queue.SimpleQueue()
_alive: set["Worker"] = set()


class Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps([str(path) for path in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
            # Ctrl-C is the parent's to handle, or it would be recorded as a crash. Windows has groups and no sessions.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.ready = False
        _alive.add(self)

    def run(self, problem: AnyProblem, settings: Settings) -> Entry:
        assert self.process.stdin and self.process.stdout
        late = threading.Event()

        def expire() -> None:
            late.set()
            self.process.kill()

        timer = threading.Timer(settings.time_limit, expire)
        timer.daemon = True
        try:
            self.ready = self.ready or pickle.load(self.process.stdout)
            timer.start()
            pickle.dump((problem, settings), self.process.stdin)
            self.process.stdin.flush()
            result: Entry = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            if late.is_set():
                return no_outcome(f"it ran past the time limit of {settings.time_limit:g} s", settings)
            return no_outcome(f"its worker crashed with exit status {self.process.returncode}", settings)
        finally:
            timer.cancel()
        if late.is_set():
            self.stop()
        return result

    def stop(self) -> None:
        _alive.discard(self)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(0.05)  # one that is exiting by itself keeps its own status
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()


@atexit.register
def stop_workers() -> None:
    for worker in list(_alive):
        worker.stop()


def _take_worker() -> Worker:
    with suppress(queue.Empty):
        while True:
            if (worker := _idle.get_nowait()).process.poll() is None:
                return worker
    return Worker()


def run_instance(position: int, instance: Instance, settings: Settings) -> tuple[int, Entry]:
    settings = settings.of(instance)
    try:
        problem = instance.problem()
    except SteeringError as error:
        return position, entry(instance, None, settings, no_outcome(f"it cannot be built: {error}", settings))
    worker = _take_worker()
    result = worker.run(problem, settings)
    _idle.put(worker)
    return position, entry(instance, problem, settings, result)


def serve() -> None:
    """The child's loop. The pipes move to private descriptors, out of the way of a solver that prints."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(requests))
        finally:
            os._exit(0)  # the parent is gone; do not outlive it, even in the middle of a solve

    threading.Thread(target=listen, daemon=True).start()
    reply: Any = bool(outcome(paper().replace(N=3), Settings()))  # imports are not part of anyone's time
    while True:
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)  # the parent went before the listener noticed
        problem, settings = tasks.get()
        try:
            reply = outcome(problem, settings)
        except Exception as error:
            cause = error if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
            reply = no_outcome(f"the comparison stopped: {cause}", settings)
        except SystemExit as error:
            reply = no_outcome(f"a solver exited with status {error.code}", settings)
