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


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in an empty folder, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["tbabm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return call
