"""How soon the command line answers, or refuses under a memory cap of 2 GB. Medians of five."""

import resource
import statistics
import subprocess
import sys
import time

LINES = {
    "--help": 0,
    "show mumbai": 0,
    "run mumbai --population 1000000000": 2,
    "run mumbai --population 50000000": 2,
    "run mumbai --end 3000": 2,
    "run mumbai --replicates 100000 --scenario timely --scenario accurate": 2,
    "pathways mumbai --patients 1000000000": 2,
}


def seconds(line: str, code: int) -> float:
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "tbabm", *line.split()], capture_output=True, check=False
    )
    if done.returncode != code:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - began


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    for line, code in LINES.items():
        print(f"tbabm {line}: {statistics.median(seconds(line, code) for _ in range(5)):.2f} s")
