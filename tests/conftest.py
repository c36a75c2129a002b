import os

# Before NumPy loads: the matrices are small, and the tests run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from sdp_steering import instance, solve
from sdp_steering.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    return instance("paper")


@pytest.fixture(scope="session")
def with_means(paper):
    return paper.replace(mu0=[-2, 4], muN=[1, 0])


@pytest.fixture(scope="session")
def optimum(with_means):
    return solve(with_means).policy


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("COLUMNS", "10000")  # so that no message is wrapped

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run
