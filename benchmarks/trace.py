"""One person's trace, and the report's size, on a log of over five million events."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow.parquet as pq

import tbabm


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        result = tbabm.run("mumbai", population=12_442_373, replicates=1, out=out)
        events = pq.read_metadata(next(Path(out, "events.parquet").iterdir())).num_rows
        person = result.find(sort="infected")["person"].iloc[0]
        began = time.perf_counter()
        command = [sys.executable, "-m", "tbabm", "trace", out, "--person", str(person)]
        subprocess.run(command, check=True, capture_output=True)
        seconds, size = time.perf_counter() - began, Path(out, "report.html").stat().st_size
    print(
        f"trace: {events:,} events, one story in {seconds:.2f} s, a report of {size / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    main()
