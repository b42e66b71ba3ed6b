"""Throughput on one worker and on two, and the parent's memory against the number of tasks."""

import resource
import subprocess
import sys
import tempfile
import time
import warnings

import tbabm


def parent_peak(replicates: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        tbabm.run("mumbai", population=5000, replicates=replicates, events="all", jobs=2, out=out)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"scaling: {replicates:,} tasks, parent's peak {peak:.0f} MB")


def main() -> None:
    tbabm.run("mumbai", population=5000, replicates=1)  # compiles
    seconds = []
    for jobs in (1, 2):
        began = time.perf_counter()
        tbabm.run("mumbai", population=200_000, replicates=48, jobs=jobs)
        seconds.append(time.perf_counter() - began)
    print(
        f"scaling: {seconds[0]:.0f} s on one worker and {seconds[1]:.0f} s on two: {seconds[0] / seconds[1]:.2f} times"
    )
    for replicates in (100, 1000):
        subprocess.run([sys.executable, __file__, str(replicates)], check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    parent_peak(int(sys.argv[1])) if sys.argv[1:] else main()
