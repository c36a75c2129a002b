import json
import os
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from sdp_steering.catalog.instances import named
from sdp_steering.harness.entries import Settings, run_instance
from sdp_steering.workers.pool import Lost, mapped

# The same pendulum in each form that does not pickle, in a module that only a main thread can import.
DYNAMICS = """
import signal, threading
import control, numpy as np, sympy

signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM))
lock = threading.Lock()
rate = lambda x, u, t: lock and np.array([x[1], u[0] - np.sin(x[0])])
system = control.nlsys(lambda t, x, u, _: rate(x, u, t), states=2, inputs=1)
a, b, c, t = sympy.symbols("a b c t")
symbolic = sympy.lambdify([[a, b], [c], t], [b, c - sympy.sin(a)])
"""


def test_each_item_gets_its_result_or_the_cause_of_none():
    calls = {"a": lambda: os.getpid(), "b": lambda: 1 / 0, "c": lambda: sys.exit(5), "d": lambda: os._exit(7)}
    found = dict(mapped(lambda key: calls[key](), "abcd", jobs=1))
    assert isinstance(found["a"], int) and found["a"] != os.getpid()
    assert found["b"].reason.startswith("ZeroDivisionError") and "in <lambda>" in found["b"].traceback
    assert found["c"].reason == "SystemExit: 5" and found["d"] == Lost("its worker crashed with exit status 7")


@pytest.mark.skipif(sys.platform == "win32", reason="signal 0 is POSIX")
def test_closing_the_map_stops_a_busy_worker():
    with closing(mapped(lambda seconds: time.sleep(seconds) or os.getpid(), [0, 600, 600], jobs=1)) as results:
        _, worker = next(results)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_dynamics_that_import_by_name_work_in_a_worker(cli):
    Path("pendulums.py").write_text(DYNAMICS, encoding="utf-8")
    keys = {"inputs": 1, "N": 3, "dt": 0.3, "mu0": [0.5, 0], "Sigma0": 1e-3, "SigmaN": 1e-3, "epsilon": 1e-3}
    Path("a.json").write_text(json.dumps(keys | {"samples": 0, "substeps": 2}), encoding="utf-8")
    instances = [named("a.json", name) for name in ("rate=pendulums:rate", "pendulums:system", "pendulums:symbolic")]
    found = [entry for _, entry in mapped(partial(run_instance, Settings()), enumerate(instances), jobs=1)]
    assert [entry["verdict"] for entry in found] == ["agree"] * 3
    assert [entry["digest"] for entry in found] == [one.problem().digest for one in instances]
    costs = [entry["sides"][0]["cost"] for entry in found]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-8)


def test_an_import_that_fails_only_in_the_worker_is_shown(cli):
    source = f"import os\nassert os.getpid() == {os.getpid()}, 'no licence here'\nsteer = print\n"
    Path("licensed.py").write_text(source, encoding="utf-8")
    status, printed = cli("check", "paper", "--methods", "closed-form,licensed:steer", "--jobs", 1)
    assert status == 3 and "AssertionError: no licence here" in printed and 'licensed.py", line 2' in printed
