import os
import shutil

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
def inline(monkeypatch):
    """`check` runs its instances in this process, which saves a test that is not about workers their start."""

    def mapped(function, items, *_, **__):
        return ((item, function(item)) for item in items)

    monkeypatch.setattr("sdp_steering.harness.runs.mapped", mapped)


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


@pytest.fixture
def page():
    """A page in headless Chromium. An error in a script, or a dialog, fails the test."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page(), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
        yield page
    assert not trouble
