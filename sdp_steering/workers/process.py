"""A child process that makes calls one at a time, so that a crash or a hang costs one call.

Dask's workers cannot stop a single task, and as daemons they may not start a `multiprocessing` child. So this is a
plain subprocess. Calls and results cross as pickles that only the child's main thread and the caller open: a user's
module is then imported where it may set a signal handler, and an error in its import is the result of that call.
"""

import faulthandler
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from io import BufferedReader, BufferedWriter
from typing import NamedTuple, cast

import cloudpickle

from ..model import SteeringError

_ONE_THREAD = {
    f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "RAYON_NUM", "VECLIB_MAXIMUM")
}
_START = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"


class Lost(NamedTuple):
    """In place of the result of a call that raised, crashed or ran out of time."""

    reason: str
    traceback: str | None = None


# A pickled result, or why there is none.
Reply = bytes | Lost


class Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps(sys.path, default=str)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            # Ctrl-C is the parent's to handle, or it would be recorded as a crash. Windows has groups and no sessions.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.is_alive = True

    def call(self, pickled: bytes, time_limit: float) -> Reply:
        """The pickled result of a pickled function of no arguments."""
        requests = cast(BufferedWriter, self.process.stdin)
        replies = cast(BufferedReader, self.process.stdout)
        timer = threading.Timer(time_limit, self.kill)
        timer.daemon = True
        timer.start()
        last_words = None
        try:
            with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                pickle.dump(pickled, requests)
                requests.flush()
                if replies.peek(1).startswith(pickle.PROTO):
                    return cast(Reply, pickle.load(replies))
                last_words = replies.read().decode(errors="replace") or None
        finally:
            timer.cancel()
        is_late = not self.is_alive
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)  # one that is exiting by itself keeps its own status
        self.stop()
        if is_late:
            return Lost(f"it ran past the time limit of {time_limit:g} s")
        return Lost(f"its worker crashed with exit status {self.process.returncode}", last_words)

    def kill(self) -> None:
        """With any process that a solver has started, which could hold the pipes open."""
        was_alive, self.is_alive = self.is_alive, False
        if was_alive and sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()

    def stop(self) -> None:
        self.kill()
        with suppress(OSError), self.process:  # closes the pipes, and waits
            pass


def serve() -> None:
    """The child's loop. The pipes move to private descriptors, out of the way of a solver that prints."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable(replies)  # a crash in compiled code replies with its traceback, as text
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(requests))
        finally:
            os._exit(0)  # the parent is gone; do not outlive it, even in the middle of a solve

    threading.Thread(target=listen, daemon=True).start()
    with suppress(OSError):  # the parent went before the listener noticed
        while True:
            pickle.dump(_reply(calls.get()), replies)
            replies.flush()
    os._exit(0)


def _reply(pickled: bytes) -> Reply:
    try:
        return bytes(cloudpickle.dumps(pickle.loads(pickled)()))
    except BaseException as error:  # a user's code may raise anything, and may call sys.exit
        kind = "" if isinstance(error, SteeringError) else f"{type(error).__name__}: "
        return Lost(f"{kind}{error}", traceback.format_exc())
