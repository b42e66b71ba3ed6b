"""Backtest real states and districts, and score the forecasts beside two naive ones.

Usage: python benchmarks/forecasts.py DATA FOLDER [states] [districts]

DATA has notifications-states.csv, prevalence-states.csv and districts-madhya-pradesh.csv. Each
fit's result is kept in FOLDER, so a run that is stopped goes on where it left off. It prints the
tables in docs/background/trust.md, and writes the figures that a brief quotes to tbabm/study/brief/record.json.
"""

import json
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import places
from scipy import special

import tbabm
from tbabm.study.brief.trust import RECORD

CUTS, PANDEMIC, DAMPING = (2021, 2022, 2023), (2020, 2021), 0.8
SHARES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def fitted(book: Path, until: int | None) -> Path:
    """The folder of a backtest or, with no `until`, of a calibration to all years."""
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    out, began = book.with_name(f"{book.stem}-{until or 'all'}"), time.process_time()
    if not (out / "manifest.json").exists():
        if until:
            tbabm.backtest(book, until, jobs=1, out=out, force=True)
        else:
            tbabm.calibrate(book, replicates=0, jobs=1, out=out, force=True)
        print(f"{out.name}: {time.process_time() - began:.0f} CPU s", file=sys.stderr, flush=True)
    return out


def fit_all(books: list[Path], cuts: tuple[int | None, ...]) -> dict[tuple, tbabm.Result]:
    asked = [(book, cut) for cut in cuts for book in books]
    with ProcessPoolExecutor() as pool:
        folders = pool.map(fitted, *zip(*asked, strict=True))
        return {(b.stem, c): tbabm.open(f) for (b, c), f in zip(asked, folders, strict=True)}


def interval_score(quantiles: np.ndarray, observed: float) -> float:
    """The weighted interval score (Bracher et al. 2021): twice the mean quantile loss."""
    return 2 * np.mean(((observed < quantiles) - SHARES) * (quantiles - observed))


def naive(series: pd.Series, year: int, spread: float) -> dict[str, np.ndarray]:
    """Each is a random walk's quantiles. The trend is that of the years outside the pandemic."""
    calm, ahead = series.drop(list(PANDEMIC), errors="ignore"), year - series.index[-1]
    slope = np.polyfit(calm.index, np.log(calm), 1)[0]
    walk = series.iloc[-1] * np.exp(special.ndtri(SHARES) * spread * np.sqrt(ahead))
    steps = sum(DAMPING**n for n in range(1, ahead + 1))
    return {"Last value": walk, "Damped trend": walk * np.exp(slope * steps)}


def scores(results: dict[tuple, tbabm.Result]) -> pd.DataFrame:
    """A row for each place, cut, later year and method. Scores are relative to what was observed."""
    seen = {
        place: r.tables["model"].query("measure == 'notifications'").set_index("year")["observed"]
        for (place, _), r in results.items()
    }
    changes, rows = np.log(pd.DataFrame(seen)).diff().drop([2020, 2021, 2022]), []
    for (place, cut), result in results.items():
        spread = np.sqrt(np.nanmean(changes.loc[:cut] ** 2))
        own = result.tables["quantiles"].query("measure == 'notifications'")
        for year, quantiles in own.groupby("year")["value"]:
            observed = seen[place][year]
            methods = naive(seen[place].loc[:cut].dropna(), year, spread)
            rows += [
                {
                    "place": place, "cut": cut, "ahead": year - cut, "method": method,
                    "error": abs(q[3] / observed - 1), "bias": q[3] / observed - 1,
                    "score": interval_score(q, observed) / observed,
                    "inside": q[0] <= observed <= q[-1], "width": q[-1] / q[0],
                }
                for method, q in ({"Model": quantiles.to_numpy()} | methods).items()
            ]  # fmt: skip
    return pd.DataFrame(rows)


def print_scores(table: pd.DataFrame, *by: str) -> None:
    print("\n| | Years | Error, % | Interval score, % | Inside, % | High ÷ low | Bias, % |")
    print("|---" * 7 + "|")
    parts = [("All", table)]
    parts += [(f"{name} {key}", part) for name in by for key, part in table.groupby(name)]
    for name, part in parts:
        each = part.groupby("method", sort=False)
        cells = [
            " / ".join(f"{100 * x:.{digits}f}" for x in each[column].mean())
            for column, digits in (("error", 1), ("score", 1), ("inside", 0))
        ]
        own = each.get_group("Model")
        cells += [f"{own['width'].median():.2f}", f"{100 * own['bias'].mean():+.1f}"]
        print(f"| {name} | {len(own)} | {' | '.join(cells)} |")
    print("Each cell is the model / the last value / a damped trend.")


def print_fits(results: dict[tuple, tbabm.Result]) -> None:
    """How many fits converge and meet their targets, and how near each is to its last year."""
    gaps = []
    for key, result in results.items():
        last = result.tables["targets"].query("not borrowed and year == year[~borrowed].max()")
        whole = last["model_median"].sum() / last["median"].sum() - 1
        sectors = (last["model_median"] / last["median"] - 1).abs().max() * (len(last) > 1)
        gaps.append((*key, abs(whole), sectors))
    table = pd.DataFrame(gaps, columns=["place", "cut", "total", "sector"])
    for column in ("total", "sector"):
        worst = table.loc[table[column].idxmax()]
        print(f"The last year's worst {column}: {worst[column]:.1%}, {worst.place} {worst.cut}")
    for name, column in (("diagnostics", "converged"), ("targets", "fitted")):
        failed = [key for key, r in results.items() if not r.tables[name][column].all()]
        print(f"Not {column}: {len(failed)} of {len(results)}", *failed)


def print_prevalence(results: dict[tuple, tbabm.Result], data: Path) -> None:
    print("\n| State | Surveyed | Model, 2020 | High ÷ low |\n|---|---|---|---|")
    rows = []
    for state, surveyed in (
        pd.read_csv(data / "prevalence-states.csv", index_col=0).iloc[:, -1].items()
    ):
        model = results[state, CUTS[-1]].tables["model"].set_index(["measure", "year"])
        value, low, high = model.loc[("untreated_prevalence", 2020), ["model", "low", "high"]]
        rows.append((low <= surveyed <= high, value / surveyed))
        print(
            f"| {state} | {surveyed} | {value:.0f} ({low:.0f} to {high:.0f}) | {high / low:.1f} |"
        )
    inside, ratios = np.array(rows).T
    print(f"{inside.sum():.0f} inside. Model ÷ survey: {np.exp(np.log(ratios).mean()):.2f}")


def states(data: Path, folder: Path) -> None:
    results = fit_all(places.states(data, folder), CUTS)
    print_scores(table := scores(results), "cut", "ahead")
    print_fits(results)
    print_prevalence(results, data)
    model, last = (table[table["method"] == name] for name in ("Model", "Last value"))
    record = {"places": table["place"].nunique(), "years_ahead": int(table["ahead"].max())}
    figures = {"error": model["error"], "last_value": last["error"], "inside": model["inside"]}
    record |= {name: round(float(values.mean()), 3) for name, values in figures.items()}
    RECORD.write_text(json.dumps(record, indent=2) + "\n")


def districts(data: Path, folder: Path) -> None:
    books = places.districts(data, folder)
    print_scores(scores(results := fit_all(books, (2023,))))
    print_fits(results)
    print_fits(fit_all(books, (None,)))


if __name__ == "__main__":
    source, kept, *wanted = sys.argv[1:]
    Path(kept).mkdir(parents=True, exist_ok=True)
    for part in (states, districts):
        if part.__name__ in wanted or not wanted:
            part(Path(source), Path(kept))
