"""Running a benchmark's parts, and timing a command in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    #: Of the largest process.
    peak_mb: float
    output: str


def python(*arguments: str, **environment: str) -> Usage:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(
            [sys.executable, *arguments],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=os.environ | environment,
        )
        output = child.stdout.read()
        _, status, used = os.wait4(child.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(errors.read())
    return Usage(
        time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, output
    )


def source_at(commit: str, scratch: Path) -> Path:
    """A copy of the project as it was at a commit, to put on `PYTHONPATH`."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", f"--prefix={commit}/", commit])
    subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
    return scratch / commit


def command(line: str, out: str | None = None, **environment: str) -> Usage:
    with tempfile.TemporaryDirectory() as scratch:
        place = ["--out", out or scratch] if line.startswith(("run", "plan")) else []
        used = python("-P", "-m", "tbabm", *line.split(), *place, **environment)
    print(
        f"tbabm {line}: {used.seconds:.2f} s, {used.cpu_seconds:.1f} CPU s, {used.peak_mb:,.0f} MB",
        flush=True,
    )
    return used


def run_parts(*parts: Callable[[Path], object]) -> None:
    """Run the parts that the command line names, or else all, each with an empty folder."""
    for part in parts:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
