import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from sdp_steering import instance
from sdp_steering.catalog.families import FAMILIES
from sdp_steering.workers.process import Worker
from tests.helpers import COMMAND, ROOT, entries, without_times

SWEEP = ["check", "gentle:N=8", "process-noise:N=8", "infeasible", "--count", "6"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and resource limits")


def small_disk():
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    subprocess.run([*COMMAND, *SWEEP, "--jobs", "1", "--out", folder], check=True, capture_output=True)
    return without_times(folder)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_instance_depends_on_its_name_alone(family):
    digests = [instance(f"{family}:{name}").digest for name in ("3:4", "3:5", "4:4", "3:4")]
    assert digests[0] == digests[3] and len(set(digests)) == 3
    sized = instance(f"{family}:0:0:n=3:m=2:N=9:epsilon=0.25")
    assert (sized.N, sized.epsilon) == (9, 0.25)
    assert (sized.n, sized.m) == (3, 2) or family in ("nonlinear", "cluttered")  # a plant from physics keeps its own


def test_the_printed_command_reruns_the_instance(cli, uninterrupted):
    assert cli(*shlex.split(uninterrupted[8]["rerun"])[1:], "--out", "one")[0] == 0
    assert without_times("one") == [uninterrupted[8]]


@posix_only
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_sweep_resumes_to_the_same_results(cli, uninterrupted, stop):
    journal = Path("run/journal.jsonl")
    process = subprocess.Popen(
        [*COMMAND, *SWEEP, "--jobs", "1", "--out", "run"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > 2):
        time.sleep(0.005)
    process.send_signal(getattr(signal, stop))
    assert b"Traceback" not in process.communicate(timeout=60)[1] and not Path("run/run.json").exists()
    kept = journal.read_text(encoding="utf-8").splitlines()[1]
    with journal.open("a", encoding="utf-8") as stream:
        stream.write('[17,{"name":"cut sho')
    assert cli("diff", "run", "run")[0] == cli(*SWEEP, "--seed", "1", "--out", "run")[0] == 2
    assert cli(*SWEEP, "--jobs", "2", "--out", "run")[0] == 0
    assert without_times("run") == uninterrupted and not journal.exists()
    assert kept.partition(",")[2][:-1] in Path("run/run.json").read_text(encoding="utf-8")  # reused, time and all


def test_a_worker_on_windows_is_out_of_reach_of_ctrl_c(monkeypatch):
    def popen(*_, **options):
        raise InterruptedError(options.get("creationflags"))

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", popen)
    with pytest.raises(InterruptedError, match=str(0x200)):
        Worker()


@posix_only
def test_a_full_disk_stops_cleanly_and_resumes(cli, uninterrupted):
    stopped = subprocess.run(
        [*COMMAND, *SWEEP, "--jobs", "1", "--out", "run"], capture_output=True, text=True, preexec_fn=small_disk
    )
    assert stopped.returncode == 2 and "resume" in stopped.stderr and "Traceback" not in stopped.stderr
    assert cli(*SWEEP, "--jobs", "1", "--out", "run")[0] == 0 and without_times("run") == uninterrupted


def test_two_dask_workers_give_the_same_results(cli, uninterrupted):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert cli(*SWEEP, "--scheduler", cluster.scheduler_address, "--out", "run")[0] == 0
    assert without_times("run") == uninterrupted


@pytest.mark.parametrize(("solver", "cause"), [("crashes", "in crashes_on_the_paper"), ("hangs", "time limit of 4 s")])
def test_a_crash_or_a_hang_costs_one_instance(cli, monkeypatch, solver, cause):
    monkeypatch.syspath_prepend(ROOT)
    methods = f"closed-form,tests.solvers:{solver}_on_the_paper"
    status, printed = cli(
        "check",
        "input-delay",
        "paper",
        "double-integrator",
        "--methods",
        methods,
        "--time-limit",
        4,
        "--jobs",
        1,
        "--out",
        "run",
    )
    assert status == 3 and cause in printed
    assert [entry["verdict"] for entry in entries("run")] == ["agree", "undecided", "agree"]
    assert [side["standing"] for side in entries("run")[1]["sides"]] == ["optimal", "no answer"]


def test_a_run_with_other_settings_is_replaced_only_on_request(cli, inline):
    assert cli("check", "paper", "--out", "run")[0] == cli("check", "paper", "--out", "run")[0] == 0
    status, printed = cli("check", "input-delay", "--out", "run")
    assert status == 2 and "--overwrite" in printed and entries("run")[0]["name"] == "paper"
    assert cli("check", "input-delay", "--out", "run", "--overwrite")[0] == 0
    assert entries("run")[0]["name"] == "input-delay"
    Path("run/journal.jsonl").write_text("{}\n", encoding="utf-8")
    assert "unfinished" in cli("diff", "run", "run")[1]


def test_a_suite_runs_every_combination(cli, inline):
    Path("suite.yaml").write_text(
        "families: [gentle]\nsizes: [{n: 2, N: 9}, {n: 3, N: 9}]\n"
        "epsilons: [1, 1e-3]\nseeds: [4, 5]\ncount: 1\nreferee: yes\n",
        encoding="utf-8",
    )
    assert cli("check", "suite.yaml", "--out", "run")[0] == 0
    found = entries("run")
    assert len({(entry["n"], entry["epsilon"], entry["name"].split(":")[1]) for entry in found}) == len(found) == 8
    assert found[0]["sides"][0]["true_error"] is not None


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("check gentel", 2, "Did you mean gentle?"),
        ("check missing.json", 2, "No such file"),
        ("check gentle:0", 2, "family:seed:index"),
        ("check gentle:0:0:N=1e9", 2, "above the limit"),
        ("check paper --methods sdp", 2, "two methods"),
        ("check paper --methods sdp,closedform", 2, "Did you mean closed-form?"),
        ("check paper --methods sdp,nowhere:f", 2, "Cannot load"),
        ("check paper --tolerance polcy=1e-3", 2, "Did you mean policy?"),
        ("check paper --count 0", 2, "--count"),
        ("check paper --time-limit nan", 2, "time"),
        ("check paper --tolerance 1e-3", 2, "Write conic, or a name"),
        ("check paper --vary epsilom=1,2", 2, "epsilon"),
        ("check paper --vary epsilon", 2, "with its values"),
        ("check paper --vary epsilon=1 --vary epsilon=2", 2, "each key once"),
        ("check paper --vary epsilon=0:1:5:log", 2, "no range"),
        ("check paper --vary epsilon=1,-1", 2, "At epsilon = -1"),
        ("check paper --vary epsilon=1:2:20000", 2, "above the limit"),
        ("check gentle --vary epsilon=1,2", 2, "one problem"),
        ("check paper --dynamics ode=math:sin", 2, "rate=math:sin"),
        ("check infeasible:0:0", 0, "The target asks"),
        ("solve at-most:0:0:n=400:N=2 --method sdp", 2, "GB"),
        ("solve infeasible:0:0", 1, "infeasible"),
        ("solve unstable:0:0:n=2:N=30 --method sdp-scs", 3, "misses the target"),
        ("solve paper --out solution.xls", 2, "must end in"),
        ("plot paper --out figure.gif", 2, "must end in"),
    ],
)
def test_exit_statuses(cli, inline, arguments, status, message):
    found, printed = cli(*arguments.split())
    assert found == status and message in printed


def test_a_scheduler_with_no_workers_is_named(cli, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("sdp_steering.workers.pool.WORKER_PATIENCE", 0.5)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        status, printed = cli("check", "paper", "--scheduler", cluster.scheduler_address)
    assert status == 2 and "has no workers. Waiting" in printed and "dask worker" in printed


@posix_only
def test_resuming_notices_an_edited_solver(tmp_path):
    source = "import os\nfrom sdp_steering import solve\n\ndef steer(problem):\n    return solve(problem, 'sdp')\n"
    (tmp_path / "mine.py").write_text(source, encoding="utf-8")
    command = [*COMMAND, *SWEEP, "--methods", "closed-form,mine:steer", "--out", "run"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, preexec_fn=small_disk)
    assert (tmp_path / "run" / "journal.jsonl").exists()
    (tmp_path / "mine.py").write_text(source.replace("'sdp'", "'closed-form'"), encoding="utf-8")
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert again.returncode == 2 and "solver" in again.stderr
