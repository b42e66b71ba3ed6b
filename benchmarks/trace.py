"""The longest trace, start-up included, and the report's size, on a log of five million events."""

import statistics
import tempfile
from pathlib import Path

import pyarrow.parquet as pq
from measure import python

import tbabm


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        result = tbabm.run("mumbai", population=12_442_373, replicates=1, out=out)
        events = pq.read_metadata(next(Path(out, "events.parquet").iterdir())).num_rows
        person = result.find(sort="infected")["person"].iloc[0]
        command = "-m", "tbabm", "trace", out, "--person", str(person)
        seconds = statistics.median(python(*command).seconds for _ in range(5))
        size = Path(out, "report.html").stat().st_size
    print(
        f"trace: {events:,} events, one story in {seconds:.2f} s, a report of {size / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    main()
