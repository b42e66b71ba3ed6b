import subprocess
import sys
import tracemalloc

import pytest
from helpers import BUSY, city

import tbabm
from tbabm.engines.runs import illness, run_agents
from tbabm.engines.workers import memory
from tbabm.engines.workers.pool import Workers
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.microsim.simulation import MicrosimModel

GB = 2**30
CAPPED = """
import atexit, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
atexit.register(lambda: print("imported:", *sorted({"pandas", "numba", "mesa"} & set(sys.modules))))
from tbabm.cli import main
main()
"""


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("show mumbai", 0, ""),
        ("run mumbai --population 1000000000", 2, "at most 100000000"),
        ("run mumbai --population 50000000", 2, "GB of memory"),
        ("run mumbai --population 10000000 --end 2300", 2, "With births"),
        ("run mumbai --replicates 90000 --end 2100", 2, "fewer replicates"),
        ("run mumbai --replicates 90000 --sweep care.gap_days=1,2,3", 2, "270,000 tasks"),
        ("pathways mumbai --patients 1000000000", 2, "5000000"),
        ("fit huge.csv", 2, "huge.csv: the file is 600 MB"),
    ],
)
def test_the_answer_comes_before_the_engines_are_imported(tmp_path, line, code, words):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(600 * 2**20)
    command = [sys.executable, "-c", CAPPED, *line.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == code and words in done.stderr
    assert done.stdout.endswith("imported:\n") and not (tmp_path / "runs").exists()


def test_workers_are_lowered_to_fit(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 25 * GB)
    workers = Workers(8)
    workers.fit(100, GB)
    assert workers.jobs == 8
    with pytest.warns(tbabm.TbabmWarning, match="2 will run at a time and not 8"):
        workers.fit(100, 10 * GB)
    assert workers.jobs == 2


def test_a_containers_limit_counts(tmp_path):
    (tmp_path / "memory.stat").write_text("anon 1000\nfile 70000\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert memory.free_bytes(tmp_path) > 10**6
    (tmp_path / "memory.max").write_text("5000\n")
    assert memory.free_bytes(tmp_path) == 4000


def test_the_estimate_of_lives_is_close_and_not_too_low(mumbai):
    microsim = tbabm.load("india-microsim")
    for setting, years, model in (
        (mumbai, (2018, 2100), city(mumbai, 5000, (2018, 2100))),
        (microsim, (1996, 2038), MicrosimModel(Timeline(microsim), 5000, (1996, 2038), (1, 0))),
    ):
        with model:
            lives = len(model.population.born) / 5000
        assert 0.98 * lives < setting.lives_per_person(*years) < 1.4 * lives


def test_what_fits_under_the_cap_runs(tmp_path):
    line = "run mumbai --population 20000 --replicates 1 --out r"
    subprocess.run([sys.executable, "-c", CAPPED, *line.split()], cwd=tmp_path, check=True)
    assert len(tbabm.open(tmp_path / "r").events)


def test_the_estimate_counts_the_ill(monkeypatch):
    setting, years = tbabm.load("mumbai", BUSY), (2018, 2019)
    ill, peaks = illness(setting, BASELINE, years, {}), []
    run_agents(setting, BASELINE, years, {}, 10, (1, 0), sink=len)
    for size in (1000, 5000):
        tracemalloc.start()
        run_agents(setting, BASELINE, years, {}, size, (1, 0), sink=len)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    used = peaks[1] - peaks[0]
    assert used < memory.agent_bytes(setting, 4000, *years, ill) < 2 * used
    assert memory.agent_bytes(setting, 4000, *years, memory.Illness()) < 0.1 * used
    monkeypatch.setattr(memory, "free_bytes", lambda: 2 * GB)
    with pytest.raises(tbabm.InputError, match=r"needs about 1\d\.\d GB"):
        tbabm.run(setting, population=5_000_000, replicates=1)


def test_a_dask_worker_that_is_too_small_is_named(tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, memory_limit=4 * GB, **local
        ) as cluster,
        pytest.raises(tbabm.InputError, match=r"worker tcp://127.0.0.1.*has 3.8 GB.*--nthreads 1"),
    ):
        asked = {"population": 20_000_000, "out": tmp_path / "r"}
        tbabm.run("mumbai", scheduler=cluster.scheduler_address, **asked)
    assert not (tmp_path / "r").exists()
