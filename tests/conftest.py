import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import tbabm
from tbabm.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command line does

ROOT = Path(__file__).parent.parent


#: Started first, so that no worker is left alone with one of them at the end.
LONGEST = ("test_journey.py", "test_app.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)


def pytest_collection_finish():
    gc.freeze()  # the garbage collector need never search the libraries that are now loaded


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TBABM_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def data():
    """Real files that may not be redistributed, and so live beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real surveys and WHO's file are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def mumbai():
    return tbabm.load("mumbai")


@pytest.fixture(scope="session")
def small_run():
    return tbabm.run("mumbai", ["timely"], population=40_000, replicates=2, events="all", jobs=1)


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """A process pool takes seconds to start, so a test gets one only if it asks for `jobs`."""
    monkeypatch.setattr("loky.cpu_count", lambda: 1)


@pytest.fixture
def blank_report(monkeypatch):
    """For a test that never reads its reports. Drawing one costs more than a small run."""
    monkeypatch.setattr("tbabm.results.report.page.render", lambda *_: "<!doctype html>")


class Printed(str):
    """What a command printed. `in` finds a phrase even if a line ends within it."""

    def __contains__(self, phrase):
        return " ".join(phrase.split()) in " ".join(self.split())


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in an empty folder, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["tbabm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *map(Printed, capsys.readouterr()))

    return call
