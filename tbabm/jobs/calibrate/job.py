"""`tbabm calibrate`: fit the ODE to a setting's targets, then tie the agents to it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd
from pydantic import Field

from tbabm import catalogue, limits
from tbabm.engines.model import model_of
from tbabm.engines.ode.flows import SolveError
from tbabm.engines.refit import anchors, refit
from tbabm.engines.scenario_checks import beyond_the_ode, check_scenario
from tbabm.errors import InputError, warn
from tbabm.inputs.explain import validate
from tbabm.inputs.files.toml import leaves
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import OWN_POSTERIOR, Source, assemble
from tbabm.inputs.settings.setting import DEFAULT, DRAWN, Note, Setting
from tbabm.inputs.settings.write import setting_toml
from tbabm.inputs.units import Whole
from tbabm.jobs.calibrate import chains as mcmc
from tbabm.jobs.calibrate import sampling
from tbabm.jobs.calibrate.conflicts import at_odds, named
from tbabm.jobs.calibrate.couple import couple
from tbabm.jobs.calibrate.posterior import Posterior
from tbabm.jobs.calibrate.priors import surprises
from tbabm.jobs.job import How, Job, Seed, given, public
from tbabm.jobs.result import Result
from tbabm.models.city.setting import coupling
from tbabm.numerics.curve import Floats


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
    priors = {
        "prior_low": posterior.low,
        "prior_high": posterior.high,
        "prior": ["uniform" if prior.centre is None else "centred" for prior in posterior.priors],
        "prior_median": [float(prior.at(0.0)) for prior in posterior.priors],
    }
    observed = posterior.targets
    targets = pd.DataFrame([t.model_dump(exclude={"source", "borrowed_from"}) for t in observed])
    targets = targets.assign(**_spread(np.exp(misses + posterior.centre), "model_"))
    return {
        "posterior": pd.DataFrame(index | dict(zip(posterior.keys, values.T, strict=True))),
        "diagnostics": pd.DataFrame({"parameter": posterior.keys} | _spread(values) | priors).join(
            diagnosis, on="parameter"
        ),
        "targets": targets.assign(
            fitted=targets["model_median"].between(targets["low"], targets["high"]),
            borrowed=[bool(target.borrowed_from) for target in observed],
            source=[target.source or "Not given" for target in observed],
        ),
    }


def _recentred(posterior: Posterior, draw: Floats, medians: Floats) -> Floats:
    """`draw`, with its centred parameters at their medians, if it can still fit about as well.

    One draw of dozens of surveyed cells is noisy enough to move the diagnostic delay by a week.
    The transmission rates are solved for again, which keeps the result on the ridge.
    """
    setting, keys = posterior.setting, posterior.keys
    centred = [
        prior.centre is not None and key not in setting.ALWAYS_FITTED
        for key, prior in zip(keys, posterior.priors, strict=True)
    ]
    if not (any(centred) and anchors(setting)):
        return draw
    before, after = (
        setting.around_held(dict(zip(keys, row.tolist(), strict=True)))
        for row in (draw, np.where(centred, medians, draw))
    )
    try:
        solved = refit(setting, before, setting, after)
        moved = np.array([solved[key] for key in keys])
        was, now = (posterior.log_likelihood(posterior.misses(row)) for row in (draw, moved))
    except (InputError, SolveError):
        return draw
    spans = np.array([prior.span for prior in posterior.priors])
    inside = centred | ((spans[:, 0] <= moved) & (moved <= spans[:, 1]))
    return moved if now > was - 1 and inside.all() else draw


def _typical(posterior: Posterior, kept: Floats) -> Setting:
    """The setting at a draw that fits well and is central. The medians would miss the ridge."""
    values, misses = np.split(kept.reshape(-1, kept.shape[-1]), [len(posterior.keys)], axis=1)
    distance = ((values - np.median(values, axis=0)) / (values.std(axis=0) + 1e-300)) ** 2
    leading = distance[:, : len(posterior.setting.ALWAYS_FITTED)].sum(axis=1)
    best = values[np.argmax(posterior.log_likelihood(misses) - leading / 2 - distance.mean(axis=1))]
    best = _recentred(posterior, best, np.median(values, axis=0))
    drawn = posterior.setting.with_values(
        dict(zip(posterior.keys, best.tolist(), strict=True))
    ).tidied(posterior.keys)
    notes = dict(drawn.notes)
    for key, prior in zip(posterior.keys, posterior.priors, strict=True):
        source, ends = notes.get(key, DEFAULT).source, (prior.low, prior.high)
        if prior.centre is None:
            notes[key] = Note(source=DRAWN, range=ends)
        else:
            source = source if source.startswith(DRAWN) else f"{DRAWN}. Its prior: {source}"
            notes[key] = Note(source=source, range=ends, prior="centred", centre=prior.centre)
    return drawn.with_values({"notes": notes, "run.posterior": None})


def _unused(setting: Setting, options: _Options) -> dict[str, str]:
    """The options that this calibration has no use for, and why."""
    found, method = {}, model_of(setting).calibration
    if options.couple_only:
        found = dict.fromkeys(("chains", "draws"), "--couple-only samples no posterior")
    elif method != "metropolis":
        found["chains"] = f"'{setting.name}' is fitted by resampling, which has no chains"
    if len(setting.ENGINES) == 1:
        idle = ["replicates"] * bool(options.replicates) + ["population"] * (method != "emulation")
        found |= dict.fromkeys(idle, f"'{setting.name}' has one engine, so nothing is coupled")
    elif not options.replicates:
        found["population"] = "with --replicates 0, no agents are run"
    elif coupling.is_the_ode(setting):
        idle = ["replicates", "population", *["seed"] * options.couple_only]
        found |= dict.fromkeys(idle, "the agents mix and wait as the ODE does, so none are run")
    return found


def _borrowed(setting: Setting) -> Iterator[str]:
    origins = defaultdict(list)
    # A city borrows a few national shares on purpose, and its reports say which.
    for name, target in setting.targets.items():
        if target.borrowed_from not in (None, "India"):
            origins[target.borrowed_from, target.source or "no source given"].append(name)
    for (lender, source), names in origins.items():
        yield (
            f"These targets are borrowed from '{lender}' ({source}): {', '.join(names)}. The fit "
            f"gives '{setting.name}' that epidemic. If it is another place, give its own [targets]."
        )


def _warnings(
    posterior: Posterior, found: mcmc.Sample, tables: dict[str, pd.DataFrame]
) -> Iterator[str]:
    setting, facts = posterior.setting, found.facts
    if "stages" in facts:
        if facts["likelihood_share"] < 1 or facts["distinct_draws"] < 200:
            yield f"THE RESAMPLING HAS NOT CONVERGED: {facts['distinct_draws']:.0f} distinct draws remain. Raise --draws."
    elif len(poor := tables["diagnostics"].query("not converged")):
        yield (
            f"THE CHAINS HAVE NOT CONVERGED, so do not rely on this fit. {len(poor)} parameters "
            f"fall short of an R-hat of {mcmc.MAX_R_HAT} (worst {poor['r_hat'].max():.3f}) or an "
            f"effective sample size of {mcmc.MIN_ESS} (least {poor['ess_bulk'].min():.0f}). Raise --draws."
        )
    for i in np.flatnonzero(~tables["targets"]["fitted"]):
        t = tables["targets"].iloc[i]
        yield (
            f"NOT FITTED: {named(posterior.targets[i])} comes to {t.model_median:.4g}, outside {t.low:g} "
            f"to {t.high:g}. {at_odds(posterior, found.kept, int(i))}"
        )
    for key, measures in setting.ANCHORS.items():
        if not any(target.measure in measures for target in setting.targets.values()):
            yield f"No target bears directly on {key}. Add one for {' or '.join(measures)}."
    if facts["failed_solves"] > 0.01 * facts["solves"]:
        yield f"{facts['failed_solves']:,.0f} solves failed, and their proposals were rejected."


@public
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
    **how: Unpack[How],
) -> Result:
    """Sample the posterior of every parameter with a range, and fit the agents' contact factor.

    `draws` is per chain. By default it is 500, from chains that run longer if they need to.
    `replicates` agent runs of `population` people fit the factor; 0 leaves it as it is.
    """
    city, job = assemble(setting, changes), Job("calibrate", **how)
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
        job.fit_agents(city, options.population)
    cautions = [] if couple_only else [*_borrowed(city), *surprises(city)]
    if couple_only and any(key.startswith("targets") for key, _ in leaves(changes or {})):
        cautions.append("--couple-only fits no target: the new ones only go into setting.toml.")
    if options.replicates and tiable and (note := city.notes.get("coupling.factor")):
        if not city["coupling.fitted_for"] and city.is_own("coupling.factor"):
            cautions.append("Your coupling.factor is fitted anew. To keep it, give --replicates 0.")
        own = {"coupling.factor": note.but(borrowed_from=None)}  # as it is about to be
        city = city.with_values({"notes": dict(city.notes) | own})
    check_scenario(city, BASELINE)
    job.warn_of_unused(options.model_dump(), _unused(city, options))
    output = job.begin(city, (), options.model_dump())
    findings = [f"The ODE leaves out {name}." for name in beyond_the_ode(city, BASELINE)]
    tables: dict[str, pd.DataFrame] = {}
    facts: dict[str, float] = {}
    with job.workers as workers, workers.whole("Calibrating"):
        if not couple_only:
            posterior = Posterior(city)
            with workers.part(0.6 if options.replicates and tiable else 1):
                found = sampling.sample(
                    posterior,
                    options.chains,
                    options.draws,
                    options.population,
                    options.seed,
                    workers,
                )
            tables, facts = _tables(posterior, found.kept), found.facts
            findings += _warnings(posterior, found, tables)
            city = _typical(posterior, found.kept)
        if options.replicates and tiable:
            if tied := couple(city, options.population, options.replicates, options.seed, workers):
                facts |= {"contact_factor": tied.factor, "contact_factor_error": tied.error}
                facts["uncoupled_incidence_ratio"] = tied.uncoupled
                fitted = {"factor": tied.factor, "fitted_for": coupling.fingerprint(city)}
                source = "Fitted by tbabm calibrate"
                city = assemble(
                    city,
                    {f"coupling.{k}": {"value": v, "source": source} for k, v in fitted.items()},
                )
            else:
                findings.append(
                    "No contact factor brings the agents to the ODE's incidence, so it is unchanged."
                )
    warn(*findings, *cautions)
    tables["summary"] = pd.DataFrame(
        {"measure": list(facts), "value": np.array(list(facts.values()), float)}
    )
    result = output.finish(
        tables, {"setting.toml": setting_toml(city, "Written by tbabm calibrate.")}
    )
    if result._contents.setting.run.posterior == OWN_POSTERIOR and not couple_only:
        catalogue.find(catalogue.WORKBOOK, "keep")(result, result._contents.setting)
    return result
