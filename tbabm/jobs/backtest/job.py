"""`tbabm backtest`: calibrate on a workbook's earlier years, and forecast its later ones."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd

from tbabm.engines.scenario_checks import check_scenario
from tbabm.errors import warn
from tbabm.inputs.explain import validate
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.settings.load import Source
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import CalendarYear
from tbabm.jobs.backtest.page import PAGE
from tbabm.methods.notifications.errors import PRIVATE, PUBLIC, TOTAL, Count, counts_in, totals
from tbabm.methods.notifications.forecast import predict
from tbabm.numerics.curve import Floats
from tbabm.study.calibration.steps import CalibrationOptions, fit
from tbabm.study.job import CommonOptions, Job, public_job
from tbabm.study.options import given
from tbabm.study.priced_ode import QUICK_RTOL, PricedOde
from tbabm.study.result.result import Result
from tbabm.study.settings import load_without_warnings
from tbabm.workbook.earlier import as_of

#: The ends of the central 95%, 80% and 50% intervals, and the median.
_SHARES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_MEASURES = (TOTAL, PUBLIC, PRIVATE, "incidence", "untreated_prevalence")
#: More draws than this hardly change a quantile.
_MAX_DRAWS = 1000
#: Each measure in each year, by draw.
_Modelled = dict[tuple[str, int], Floats]


class _Options(CalibrationOptions):
    until: CalendarYear


def _observed(setting: Setting) -> list[Count]:
    """Each year's total, and then its sectors if they are given."""
    counts = counts_in(setting.targets.values())
    sectors = [count for count in counts if count.measure != TOTAL]
    return sorted([*totals(counts), *sectors], key=lambda count: count.year)


def _solve(setting: Setting, posterior: pd.DataFrame, years: tuple[int, int]) -> _Modelled:
    draws = posterior.iloc[:: -(-len(posterior) // _MAX_DRAWS), 2:]
    ode = PricedOde(setting, BASELINE, years, tuple(draws), QUICK_RTOL)
    solutions = ode.per_person(draws.to_dict("records"))
    return {
        (measure, year): column
        for measure in _MEASURES
        for year, column in enumerate(np.array([s.yearly[measure] for s in solutions]).T, years[0])
    }


def _forecast(earlier: Setting, later: list[Count], modelled: _Modelled) -> dict[str, pd.DataFrame]:
    """The tables `forecast` and `quantiles`. Of `later`, only the populations affect them."""
    fitted = [target for target in earlier.targets.values() if target.people]
    keys = [(each.measure, each.year) for each in (*counts_in(fitted), *later)]
    logs = np.log(np.maximum([modelled[key] for key in keys], 1e-9)).T
    quantiles = predict(fitted, [(c.measure, c.year, c.people) for c in later], logs, _SHARES)
    last = {count.measure: count.rate for count in _observed(earlier)}
    rows = pd.DataFrame([(c.year, c.measure) for c in later], columns=["year", "measure"])
    by_share = pd.DataFrame(quantiles, columns=_SHARES)
    return {
        "forecast": rows.assign(
            observed=[count.rate for count in later],
            predicted=by_share[0.5],
            low=by_share[0.025],
            high=by_share[0.975],
            last_value=rows["measure"].map(last).astype(float),
        ),
        "quantiles": rows.join(by_share).melt(["year", "measure"], var_name="share"),
    }


def _model_table(observed: list[Count], modelled: _Modelled) -> pd.DataFrame:
    seen = {(count.measure, count.year): count.rate for count in observed}
    rows = [
        (year, measure, seen.get((measure, year), np.nan), *np.percentile(values, [50, 2.5, 97.5]))
        for (measure, year), values in modelled.items()
    ]
    return pd.DataFrame(rows, columns=["year", "measure", "observed", "model", "low", "high"])


def _left_out(setting: Setting, until: int) -> Iterator[str]:
    for target in setting.targets.values():
        if target.year > until and not (target.people or target.borrowed_from):
            yield (
                f"{target.measure} in {target.year} ({target.source or 'no source given'}) is "
                f"later than {until}, so it is left out of this fit."
            )


@public_job
def backtest(
    setting: Source,
    until: int,
    *,
    chains: int = 4,
    draws: int | None = None,
    seed: int = 1,
    scheduler: str | None = None,
    **common: Unpack[CommonOptions],
) -> Result:
    """Calibrate a workbook on its notifications up to a year, and forecast its later ones.

    The calibration is made afresh, and the workbook's kept one is neither read nor replaced.

    Args:
        setting: The path of a workbook or of a TOML file that extends one, or such a setting from
            `tbabm.load`.
        until: The last year that the calibration may see.
        chains: The number of independent chains.
        draws: The number of draws kept from each chain. The default is 500, from sampling that
            goes on until it has converged.
        seed: The random seed. The same seed gives the same result.
        scheduler: The address of a Dask cluster to run on, instead of this machine.
        **common: `jobs` is the number of local processes (by default, all cores). `out` is a folder
            to write the result to, and `force` replaces a result that is already there. `progress`
            is True for progress bars, or a function to call with each stage and the share done.

    Returns:
        A result with the table `forecast`, which sets each later year's notifications per 100,000
        beside their forecast, its 95% interval, and the last value that was fitted.

    Examples:
        >>> tbabm.backtest("nagpur.xlsx", until=2022).forecast  # doctest: +SKIP
    """
    asked = given(until=until, chains=chains, draws=draws, seed=seed)
    options = validate(_Options, asked | {"replicates": 0}, "")
    whole, job = load_without_warnings(setting), Job("backtest", scheduler, **common)
    earlier = as_of(whole, options.until)
    check_scenario(earlier, BASELINE, "ode")
    job.check()
    stored = options.model_dump(include={"until", "chains", "draws", "seed"})
    output = job.begin(PAGE, whole, (), stored)
    warn(*_left_out(whole, options.until))
    with job.workers as workers, workers.whole("Calibrating"):
        tables, _, findings, _ = fit(earlier, options, workers)
    warn(*findings)
    observed = _observed(whole)
    modelled = _solve(earlier, tables.pop("posterior"), (observed[0].year, observed[-1].year))
    later = [count for count in observed if count.year > options.until]
    return output.finish(
        _forecast(earlier, later, modelled) | {"model": _model_table(observed, modelled)} | tables
    )
