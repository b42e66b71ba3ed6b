"""Write Suen et al. 2014's figures into the docs, beside the model's as printed and as fitted.

Usage: python benchmarks/published_microsim.py

Ours have ± one standard error. Delays, defaults, MDR among new patients and the split of MDR cases
come from the first run's events, and lifetimes from one run before there was any treatment.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from published import write

import tbabm
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.microsim.simulation import MicrosimModel
from tbabm.numerics.survival import KaplanMeier
from tbabm.results.report.blocks import number, with_range
from tbabm.results.store import to_frame
from tbabm.results.summary import median_error
from tbabm.results.traces.episodes import episodes

POPULATION, REPLICATES = 300_000, 8
#: A quantity, the paper's simulated value with any interval, and ours with its standard error.
Row = tuple[str, tuple[float, ...], tuple[float, float]]

#: The rows that are targets of the fit: each target's name, and the factor to the row's unit.
TARGETS = {
    "Share latent, 1999": ("latent", 1),
    "Share active, 1999": ("active", 1e-5),
    "… with no prior treatment": ("new", 1 / 4),
    "… with prior treatment": ("retreated", 1 / 4),
    "Share who default, Category I": ("new_default", 1),
    "Share who default, Category II": ("retreated_default", 1),
    "All MDR cases, 2008": ("mdr", 11_910),
}
#: These follow from the targets, so they check nothing.
IMPLIED = ("Registered in a quarter of 2010, per 100,000", "New to prior registrations")


def mean(values: object) -> tuple[float, float]:
    values = pd.Series(values, dtype=float)
    return values.mean(), values.sem()


def before_treatment(name: str) -> Iterator[Row]:
    """Whole lives and illnesses, from the burn-in, where the 1990 life table holds."""
    setting, stretches = tbabm.load(name, {"private.most_visits": 0}), []
    with MicrosimModel(Timeline(setting), 30_000, (1896, 1995), (1, 0)) as model:
        model.simulate(stretches.append, 1896)
        people = model.population
    events = to_frame(pa.concat_tables(stretches))
    killed = events.query("event == 'tb_death'")
    people.dies[killed["person"]] = killed["time"]
    for sex, male, theirs in (
        ("Male", True, (55.9, 55.6, 56.2)),
        ("Female", False, (55.7, 54.3, 57.1)),
    ):
        cohort = (people.born > 1896) & (people.born < 1908) & (people.male == male)
        yield f"{sex} life expectancy, 1990", theirs, mean((people.dies - people.born)[cohort])
    ill = episodes(events).dropna(subset="onset")
    years, error = KaplanMeier.of(
        (ill["end"] - ill["onset"]).to_numpy(), (ill["outcome"] != "censored").to_numpy()
    ).mean()
    yield (
        "Years of life after activation, untreated",
        (3.11, 2.95, 3.28),
        (years, error),
    )
    infected = events.query("event == 'infection' and time < 1916")["person"]
    yield (
        "Share of infections that ever activate",
        (0.17, 0.15, 0.18),
        mean(infected.isin(ill["person"])),
    )


def suen(setting: str) -> Iterator[Row]:
    asked = {"population": POPULATION, "replicates": REPLICATES, "end": 2027, "jobs": 1}
    result = tbabm.run(setting, ["better-treatment", "rapid-testing"], **asked)
    yearly = result.yearly.query("scenario == 'baseline'")
    wide = yearly.pivot(index=["year", "replicate"], columns="measure", values="value")

    def around(year: int) -> pd.DataFrame:
        """Three years' mean, since one year holds few MDR cases."""
        return wide.loc[year - 1 : year + 1].groupby("replicate").mean()

    yield "Share latent, 1999", (0.5005,), mean(wide.loc[1999, "latent_share"])
    yield "Share active, 1999", (0.006,), mean(wide.loc[1999, "prevalence"] / 1e5)
    new, again = (around(2010)[f"{kind}_registrations"] / 4 for kind in ("new", "retreatment"))
    yield "Registered in a quarter of 2010, per 100,000", (29.0,), mean(new + again)
    yield "… with no prior treatment", (22.4,), mean(new)
    yield "… with prior treatment", (6.6,), mean(again)
    yield "New to prior registrations", (3.41,), mean(new / again)
    yield from before_treatment(setting)

    events = result.events.query("scenario == 'baseline'")
    ill = episodes(events).query("2006 <= onset < 2016").dropna(subset="treatment_start")
    months = 12 * (ill["treatment_start"] - ill["onset"])
    yield "Mean months from onset to programme treatment", (6.1, 5.63, 6.57), mean(months)
    yield (
        "Median months from onset to programme treatment",
        (3.9, 3.72, 4.08),
        (months.median(), median_error(months.to_numpy())),
    )
    courses = events.query("2006 <= time < 2026")
    for category, name, theirs in (
        (1, "I", (0.054, 0.047, 0.061)),
        (2, "II", (0.151, 0.119, 0.183)),
    ):
        counts = courses[courses["detail"] == f"category_{category}"]["event"].value_counts()
        yield (
            f"Share who default, Category {name}",
            theirs,
            mean(np.arange(counts["treatment_start"]) < counts["default"]),
        )
    starts = events.query(
        "2006 <= time < 2011 and event == 'treatment_start' and detail == 'category_1'"
    )
    yield "MDR among new patients, %, 2008", (2.3, 2.1, 2.5), mean(100 * (starts["strain"] == "DR"))
    mdr = around(2008)["dr_cases"]
    acquired = result.analyses["resistance"].query(
        "scenario == 'baseline' and 2006 <= year <= 2010"
    )
    seen, (total, error) = acquired["cases"].sum(), mean(mdr)
    share = acquired.query("origin == 'acquired'")["cases"].sum() / seen
    split_error = total * np.sqrt(share * (1 - share) / seen)
    for label, theirs, part in (
        ("MDR among new and relapse cases, 2008", (52_000, 47_000, 56_000), 1 - share),
        ("Acquired MDR cases, 2008", (73_000, 52_000, 94_000), share),
    ):
        yield label, theirs, (part * total, np.hypot(part * error, split_error))
    yield "All MDR cases, 2008", (124_000, 99_000, 150_000), mean(mdr)

    for year, theirs in ((2000, np.nan), (2015, 42), (2026, np.nan)):
        yield (
            f"MDR cases from transmission, %, {year}",
            (theirs,),
            mean(100 * around(year)["dr_transmitted_share"]),
        )
    cuts = result.summary.query("measure == 'infectious_dr_prevalence_cut_pct'").set_index(
        "scenario"
    )
    for name, theirs in (("rapid-testing", 39), ("better-treatment", 11)):
        value, error = cuts.loc[name, ["value", "mc_error"]]
        yield (
            f"Infectious MDR cut by {name} from 2017, %",
            (theirs,),
            (value, error),
        )


def published(figures: tuple[float, ...]) -> str:
    return with_range(*(*figures, np.nan, np.nan)[:3])


def inside(value: float, figures: tuple[float, ...]) -> bool:
    return figures[1] <= value <= figures[2]


def table(printed: list[Row], fitted: list[Row]) -> list[list[str]]:
    targets = tbabm.load("india-microsim-fitted").targets
    rows = [["Quantity", "Role", "Target", "Published"]]
    for name in ("As printed", "As fitted"):
        rows[0] += [name, f"{name}: intervals missed"]
    met: dict[str, list[list[bool]]] = {
        "Targets' intervals met": [],
        "Published intervals met": [],
        "… by the checks alone": [],
    }
    on_targets, on_published, on_checks = met.values()
    for (label, theirs, first), (_, _, second) in zip(printed, fitted, strict=True):
        role, aim = "fitted" if label in (*TARGETS, *IMPLIED) else "check", ""
        ours, hits = (first, second), {}
        if label in TARGETS:
            name, unit = TARGETS[label]
            figures = tuple(unit * getattr(targets[name], k) for k in ("median", "low", "high"))
            aim = published(figures)
            hits["target"] = [inside(value, figures) for value, _ in ours]
            on_targets.append(hits["target"])
        if len(theirs) == 3:
            hits["published"] = [inside(value, theirs) for value, _ in ours]
            on_published.append(hits["published"])
            on_checks += [hits["published"]] * (role == "check")
        rows.append([label, role, aim, published(theirs)])
        for n, (value, error) in enumerate(ours):
            missed = " and ".join(interval for interval, hit in hits.items() if not hit[n])
            rows[-1] += [f"{number(value)} ± {number(error, 2)}", missed]
    for label, results in met.items():
        as_printed, as_fitted = (f"{count} of {len(results)}" for count in np.sum(results, axis=0))
        rows.append([label, "", "", "", as_printed, "", as_fitted, ""])
    return rows


if __name__ == "__main__":
    write("microsim", table(list(suen("india-microsim")), list(suen("india-microsim-fitted"))))
