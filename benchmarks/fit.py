"""The time and memory that `fit` takes as a survey grows, from reading the file to the report."""

import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import tbabm


def main() -> None:
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    survey = tbabm.pathways("mumbai", patients=100_000).survey
    hidden = np.random.default_rng(1).random(len(survey)) < 0.3
    survey.loc[hidden & survey["provider"].isin(["fq", "ltfq"]), "provider"] = "private_unknown"
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "survey.csv"), Path(folder, "fit")
        for patients in (100, 10_000, 30_000, 100_000):  # the first imports and compiles
            survey[survey["patient"].astype(int) <= patients].to_csv(path, index=False)
            began = time.perf_counter()
            tbabm.fit(path, out=out, force=True)
            seconds = time.perf_counter() - began
            tracemalloc.start()
            tbabm.fit(path)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            print(f"fit: {patients:>7,} patients in {seconds:4.1f} s and {peak:4.0f} MB")


if __name__ == "__main__":
    main()
