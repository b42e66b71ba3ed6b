"""What the bundled scenarios avert in three real places, now and at an earlier commit.

Usage: python benchmarks/effects_moved.py DATA COMMIT. DATA is as for forecasts.py.
"""

import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import places
from measure import ROOT, python, source_at

#: Notifications that fall, that rise, and a district's that are level.
PLACES = ("Gujarat", "Bihar", "Jabalpur")
SCENARIOS = ("engagement", "slum-screening", "household-care")


def effects(book: Path, source: Path, folder: Path) -> pd.Series:
    folder.mkdir()
    line = ["run", shutil.copy(book, folder), "--engine", "ode", "--replicates", "200"]
    line += [word for name in SCENARIOS for word in ("--scenario", name)]
    python(
        "-P",
        "-m",
        "tbabm",
        *line,
        "--jobs",
        "1",
        "--out",
        str(folder / "run"),
        PYTHONPATH=str(source),
    )
    summary, yearly = (
        pd.read_csv(folder / "run" / f"{name}.csv") for name in ("summary", "yearly")
    )
    value = summary.set_index(["measure", "scenario"])["value"]
    baseline = yearly.query("scenario == 'baseline'").groupby(["measure", "year"])["value"].median()
    shown = {
        f"{measure}, {year}": f"{baseline[measure, year]:.0f}"
        for measure in ("notifications", "incidence")
        for year in (2027, 2034)
    }
    for name in SCENARIOS:
        deaths, share = value["tb_deaths_averted", name], value["tb_deaths_averted_pct", name]
        shown[f"{name}: deaths averted"] = f"{float(f'{deaths:.2g}'):,.0f} ({share:.1f}%)"
    return pd.Series(shown)


if __name__ == "__main__":
    data, commit = Path(sys.argv[1]), sys.argv[2]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as threads:
        folder = Path(scratch)
        places.states(data, folder), places.districts(data, folder)
        found = {
            (place, name): threads.submit(
                effects, folder / f"{place}.xlsx", source, folder / f"{place}-{name}"
            )
            for name, source in ((commit, source_at(commit, folder)), ("now", ROOT))
            for place in PLACES
        }
        print(
            pd.DataFrame({key: f.result() for key, f in found.items()})
            .sort_index(axis=1)
            .to_string()
        )
