"""What tbabm needs of its libraries, and what it does where they cannot give it."""

import errno
import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from conftest import ROOT
from scipy import stats

import tbabm
from tbabm.inputs.settings.note import Note
from tbabm.inputs.settings.write import scenario_toml, to_toml
from tbabm.numerics import jit
from tbabm.numerics.survival import KaplanMeier
from tbabm.results.summary import median_error

HOMELESS = """
import os
import numpy as np
from tbabm.engines.workers.pool import Workers
from tbabm.methods.arviz import import_arviz

def compile_something(_):
    from tbabm.numerics.curve import Polyline

    return Polyline([0, 2], [2, 3]).at(1)

home = os.environ["HOME"]
with Workers(2) as workers:
    print(compile_something(0), *workers.map(compile_something, [0, 1]))
print(np.size(import_arviz().rhat(np.arange(20.0).reshape(2, 10))), os.environ["HOME"] == home)
"""


def test_a_read_only_install_with_no_home(tmp_path):
    # Permissions do not stop root. A file where a folder is needed stops everyone.
    shutil.copytree(ROOT / "tbabm", tmp_path / "tbabm", ignore=lambda *_: ["__pycache__"])
    for package in tmp_path.glob("**/__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_", "MPL"))}
    env |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", HOMELESS]
    done = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False
    )
    assert done.stdout.split() == ["2.5", "2.5", "2.5", "1", "True"], done.stderr
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_a_numba_without_nrt_is_only_slower(monkeypatch):
    assert jit.njit(_nrt=False)(lambda x: x).targetoptions["_nrt"] is False
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    jit._warn_once.cache_clear()
    with pytest.warns(tbabm.TbabmWarning, match="no option _nrt"):
        double = jit.njit(_nrt=False)(lambda x: 2 * x)
    monkeypatch.undo()
    assert "_nrt" not in double.targetoptions and double(2) == 4


def test_any_text_comes_back_from_toml():
    text = "".join(map(chr, range(128))) + "\\e \\\x1b ₹ 😀"
    values = {
        "name": text,
        "care.gap_days": np.float64(1e-7),
        "care.unset": None,
        "care.most": float("inf"),
        "providers.a b.next.x": [[1, 2.5], [{"y": True}]],
        "providers.a b.sector": "public",
        "providers.a b.next.\x1b": 0.5,
        "providers.\x1b.sector": "private",
    }
    written = to_toml(values, {"care.gap_days": Note(source=text, range=(0, 1))}, text)
    assert tomllib.loads(written) == {
        "name": text,
        "care": {"gap_days": {"value": 1e-7, "source": text, "range": [0, 1]}, "most": np.inf},
        "providers": {
            "a b": {"next": {"x": [[1, 2.5], [{"y": True}]], "\x1b": 0.5}, "sector": "public"},
            "\x1b": {"sector": "private"},
        },
    }
    assert '\n[providers."a b"]\n' in written
    scenario = {"description": text, "intervention": [{"set": {"a.b": 1}, "kind": "change"}] * 2}
    assert tomllib.loads(scenario_toml(scenario)) == scenario


def test_a_survival_curve_with_ties_as_worked_by_hand():
    curve = KaplanMeier.of(np.array([3.0, 1, 1, 1, 2]), np.array([1, 1, 1, 0, 0], bool))
    assert curve.waiting == pytest.approx([0.6, 0.6, 0])
    assert curve.mean() == pytest.approx((2.2, 1.2 * np.sqrt(2 / (5 * 3))))
    assert KaplanMeier.of(np.array([4.0]), np.array([False])).mean() == (4, 0)
    assert np.isnan(KaplanMeier.of(np.empty(0), np.empty(0, bool)).quantile(0.5))


def test_compiled_code_follows_a_change_in_a_file_that_it_imports(tmp_path):
    shutil.copytree(ROOT / "tbabm", tmp_path / "tbabm", ignore=lambda *_: ["__pycache__"])
    program = (
        "import numpy as np; from tbabm.numerics.polyline import wait\n"
        "print(wait(np.array([[0.0, 4, 0, 0]]), 0, 1, 0.0, 1.0), len(wait.stats.cache_hits))"
    )

    def printed():
        command, env = [sys.executable, "-B", "-c", program], os.environ | {"PYTHONPATH": "."}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert [printed(), printed()] == [["0.25", "0"], ["0.25", "1"]]
    with (tmp_path / "tbabm" / "numerics" / "formula.py").open("a") as file:
        file.write("AT_ONCE = 3.0\n")
    assert printed() == ["0.0", "0"]


@pytest.mark.parametrize("n", [3, 4, 5, 20, 301])
def test_the_median_s_error_and_the_survival_curve_are_scipy_s(n):
    rng = np.random.default_rng(n)
    days, ended = rng.exponential(30, n).round(), rng.random(n) < 0.7
    both_ends = stats.mstats.mjci(days, 0.5)[0] + stats.mstats.mjci(-days, 0.5)[0]
    assert median_error(days) == pytest.approx(both_ends / 2)
    ours = KaplanMeier.of(days, ended)
    theirs = stats.ecdf(stats.CensoredData.right_censored(days, ~ended)).sf
    assert ours.times == pytest.approx(theirs.quantiles)
    assert ours.waiting == pytest.approx(theirs.probabilities)


def doubled(x):
    return 2 * x


@pytest.mark.parametrize(
    ("ending", "damage"),
    [
        ("nbi", lambda content: content[: len(content) // 2]),
        ("nbi", lambda content: b""),
        ("nbc", lambda content: content[: len(content) // 2]),
        ("nbc", lambda content: content[:400] + bytes(200) + content[600:]),
    ],
)
def test_damaged_compiled_code_is_compiled_again(tmp_path, monkeypatch, ending, damage):
    def from_the_cache():
        compiled = jit.njit()(doubled)
        assert compiled(2) == 4
        return bool(compiled.stats.cache_hits)

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert [from_the_cache(), from_the_cache()] == [False, True]
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    assert [from_the_cache(), from_the_cache()] == [False, True]


def test_compiled_code_runs_though_the_disk_is_full(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "replace", full)
    with pytest.warns(tbabm.TbabmWarning, match="No space left"):
        assert jit.njit()(doubled)(2) == 4
