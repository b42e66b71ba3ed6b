"""Throughput on one worker and on two, and the parent's memory against the number of tasks."""

import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor

from measure import command

import tbabm


def parent_peak(replicates: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        tbabm.run("mumbai", population=5000, replicates=replicates, events="all", jobs=2, out=out)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"scaling: {replicates:,} tasks, parent's peak {peak:.0f} MB")


def seconds(*jobs: int) -> float:
    """For one run with each number of workers, side by side. Start-up and the report are included."""
    lines = [f"run mumbai --replicates {200 // len(jobs)} --jobs {count}" for count in jobs]
    with ThreadPoolExecutor() as threads:
        return max(used.seconds for used in threads.map(command, lines))


def main() -> None:
    tbabm.run("mumbai", population=5000, replicates=1)  # compiles
    one, two, apart = seconds(1), seconds(2), seconds(1, 1)
    print(
        f"scaling: {one:.0f} s on one worker and {two:.0f} s on two: {one / two:.2f} times. "
        f"Two separate runs of half the work show what the machine allows: {one / apart:.2f} times",
        flush=True,
    )
    for replicates in (100, 1000):
        subprocess.run([sys.executable, __file__, str(replicates)], check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    parent_peak(int(sys.argv[1])) if sys.argv[1:] else main()
