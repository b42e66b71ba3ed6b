"""`tbabm calibrate`: fit the ODE to a setting's targets, then tie the agents to it."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.curve import Floats
from tbabm.errors import InputError, keeping_warnings, warn
from tbabm.experiments.collector import Collector
from tbabm.experiments.fitness import beyond_the_ode
from tbabm.experiments.memory import agent_bytes
from tbabm.experiments.request import Request, Seed, given
from tbabm.experiments.result import Result
from tbabm.experiments.workers import Workers
from tbabm.inference import chains as mcmc
from tbabm.inference import methods
from tbabm.inference.couple import couple
from tbabm.inference.posterior import Posterior
from tbabm.inference.priors import priors_of
from tbabm.results.manifest import describe
from tbabm.settings import coupling
from tbabm.settings.base import Section, Setting
from tbabm.settings.explain import validate
from tbabm.settings.load import Source, load
from tbabm.settings.scenario import BASELINE
from tbabm.settings.units import Whole
from tbabm.settings.write import setting_toml


class _Options(Section):
    chains: Annotated[Whole, Field(ge=2, le=limits.CHAINS)]
    draws: Annotated[Whole, Field(ge=10, le=limits.DRAWS)] | None = None
    population: Annotated[Whole, Field(ge=1000, le=limits.CHECK_POPULATION)]
    replicates: Annotated[Whole, Field(ge=0, le=limits.CHECK_REPLICATES)]
    couple_only: bool
    seed: Seed


def _spread(values: Floats, prefix: str = "") -> dict[str, Floats]:
    quantiles = np.percentile(values, [50, 2.5, 97.5], axis=0)
    return {prefix + name: q for name, q in zip(("median", "low", "high"), quantiles, strict=True)}


def _tables(posterior: Posterior, kept: Floats) -> dict[str, pd.DataFrame]:
    count, draws, _ = kept.shape
    values, misses = np.split(kept.reshape(count * draws, -1), [len(posterior.keys)], axis=1)
    index = {"chain": np.arange(count).repeat(draws), "draw": np.tile(np.arange(draws), count)}
    diagnosis = pd.DataFrame(index=posterior.keys)
    if count > 1:  # resampling has no chains to compare
        diagnosis = mcmc.diagnose({key: kept[:, :, i] for i, key in enumerate(posterior.keys)})
        diagnosis["converged"] = mcmc.converged(diagnosis)
    priors = {"prior_low": posterior.low, "prior_high": posterior.high}
    targets = pd.DataFrame([target.model_dump(exclude={"source"}) for target in posterior.targets])
    targets = targets.assign(**_spread(np.exp(misses + posterior.centre), "model_"))
    return {
        "posterior": pd.DataFrame(index | dict(zip(posterior.keys, values.T, strict=True))),
        "diagnostics": pd.DataFrame({"parameter": posterior.keys} | _spread(values) | priors).join(
            diagnosis, on="parameter"
        ),
        "targets": targets.assign(
            fitted=targets["model_median"].between(targets["low"], targets["high"])
        ),
    }


def _typical(posterior: Posterior, kept: Floats) -> Setting:
    """The setting at a draw that fits well and is central. The medians would miss the ridge."""
    values, misses = np.split(kept.reshape(-1, kept.shape[-1]), [len(posterior.keys)], axis=1)
    distance = ((values - np.median(values, axis=0)) / (values.std(axis=0) + 1e-300)) ** 2
    leading = distance[:, : len(posterior.setting.ALWAYS_FITTED)].sum(axis=1)
    best = values[np.argmax(posterior.log_likelihood(misses) - leading / 2 - distance.mean(axis=1))]
    drawn = posterior.setting.with_values(
        dict(zip(posterior.keys, best.tolist(), strict=True))
    ).tidied(posterior.keys)
    changes = {
        key: {"value": drawn[key], "range": [low, high], "source": "One draw of a calibration"}
        for key, low, high in zip(
            posterior.keys, posterior.low.tolist(), posterior.high.tolist(), strict=True
        )
    }
    return load(drawn, changes | {"run.posterior": None})


def _doubts(
    setting: Setting, tables: dict[str, pd.DataFrame], facts: dict[str, float]
) -> Iterator[str]:
    if "stages" in facts:
        if facts["likelihood_share"] < 1 or facts["distinct_draws"] < 200:
            yield f"THE RESAMPLING HAS NOT CONVERGED: {facts['distinct_draws']:.0f} distinct draws remain. Raise --draws."
    elif len(poor := tables["diagnostics"].query("not converged")):
        yield (
            f"THE CHAINS HAVE NOT CONVERGED, so do not rely on this fit. {len(poor)} parameters "
            f"fall short of an R-hat of {mcmc.MAX_R_HAT} (worst {poor['r_hat'].max():.3f}) or an "
            f"effective sample size of {mcmc.MIN_ESS} (least {poor['ess_bulk'].min():.0f}). Raise --draws."
        )
    for t in tables["targets"].query("not fitted").itertuples():
        yield (
            f"NOT FITTED: {t.measure} in {t.year} comes to {t.model_median:.4g}, outside {t.low:g} "
            f"to {t.high:g}. The model cannot reach it together with the other targets and the priors."
        )
    for key, measures in setting.ANCHORS.items():
        if not any(target.measure in measures for target in setting.targets.values()):
            yield f"No target bears directly on {key}. Add one for {' or '.join(measures)}."
    if facts["failed_solves"] > 0.01 * facts["solves"]:
        yield f"{facts['failed_solves']:,.0f} solves failed, and their proposals were rejected."


@keeping_warnings()
def calibrate(
    setting: Source,
    *,
    changes: Mapping[str, Any] | None = None,
    chains: int = 4,
    draws: int | None = None,
    population: int = 200_000,
    replicates: int = 12,
    couple_only: bool = False,
    seed: int = 1,
    jobs: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Sample the posterior of every parameter with a range, and fit the agents' contact factor.

    `draws` is per chain. By default it is 500, from chains that run longer if they need to.
    `replicates` agent runs of `population` people fit the factor; 0 leaves it as it is.
    """
    city, workers = load(setting, changes), Workers(jobs, progress)
    sizes = given(
        chains=chains, draws=draws, population=population, replicates=replicates, seed=seed
    )
    options = validate(_Options, sizes | {"couple_only": couple_only}, "")
    if options.replicates == 1 or (couple_only and not options.replicates):
        raise InputError("Fitting the contact factor needs at least 2 replicates. Give more.")
    tiable = len(city.ENGINES) > 1
    if couple_only and not tiable:
        raise InputError(
            f"'{city.name}' has one engine, so there is nothing to couple. Leave out --couple-only."
        )
    if not (city.targets or couple_only):
        raise InputError(
            f"'{city.name}' has no targets to fit. Add a [targets] table, or use --who."
        )
    if "agents" in city.ENGINES and (options.replicates or not tiable):
        years = Request(city, ()).settled()
        workers.fit(workers.jobs, agent_bytes(city, options.population, years.start, years.end))
    unseen = [] if couple_only else priors_of(city)[1]
    collector = Collector(describe("calibrate", city, (), options.model_dump()), out, force)
    doubts = [f"The ODE cannot vary {', '.join(unseen)}, so the value is held."] * bool(unseen)
    doubts += [f"The ODE leaves out {name}." for name in beyond_the_ode(city, BASELINE)]
    tables: dict[str, pd.DataFrame] = {}
    facts: dict[str, float] = {}
    with workers:
        if not couple_only:
            posterior = Posterior(city)
            found = methods.sample(
                posterior, options.chains, options.draws, options.population, options.seed, workers
            )
            tables, facts = _tables(posterior, found.kept), found.facts
            doubts += _doubts(city, tables, facts)
            city = _typical(posterior, found.kept)
        if options.replicates and tiable:
            if tied := couple(city, options.population, options.replicates, options.seed, workers):
                facts |= {"contact_factor": tied.factor, "contact_factor_error": tied.error}
                facts["uncoupled_incidence_ratio"] = tied.uncoupled
                fitted = {"factor": tied.factor, "fitted_for": coupling.fingerprint(city)}
                source = "Fitted by tbabm calibrate"
                city = load(
                    city,
                    {f"coupling.{k}": {"value": v, "source": source} for k, v in fitted.items()},
                )
            else:
                doubts.append(
                    "No contact factor brings the agents to the ODE's incidence, so it is unchanged."
                )
    warn(*doubts)
    tables["summary"] = pd.DataFrame(
        {"measure": list(facts), "value": np.array(list(facts.values()), float)}
    )
    return collector.finish(
        tables, {"setting.toml": setting_toml(city, "Written by tbabm calibrate.")}
    )
