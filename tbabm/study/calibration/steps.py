"""The steps of a calibration, which `tbabm calibrate` and a workbook's first use share."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, cast

import numpy as np
import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.engines.scenario_checks import beyond_the_ode, check_scenario
from tbabm.engines.workers.pool import Workers
from tbabm.errors import in_a_list, warn
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import OWN_POSTERIOR, assemble
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.settings.write import setting_toml
from tbabm.inputs.units import Whole
from tbabm.methods.calibration import diagnostics, sampling
from tbabm.methods.calibration.conflicts import describe_conflicts, named
from tbabm.methods.calibration.couple import couple
from tbabm.methods.calibration.households import measure_households
from tbabm.methods.calibration.posterior import Posterior
from tbabm.methods.calibration.priors import surprises
from tbabm.models.city.setting import CitySetting, coupling
from tbabm.models.city.setting.groups import MEASURED, given_by_user
from tbabm.numerics.curve import Floats
from tbabm.study.calibration.kept import keep
from tbabm.study.calibration.page import PAGE
from tbabm.study.calibration.typical import typical_setting
from tbabm.study.job import Job
from tbabm.study.options import Seed
from tbabm.study.result.result import Result


class CalibrationOptions(Section):
    chains: Annotated[Whole, Field(ge=2, le=limits.CHAINS)] = 4
    draws: Annotated[Whole, Field(ge=10, le=limits.DRAWS)] | None = None
    population: Annotated[Whole, Field(ge=1000, le=limits.CHECK_POPULATION)] = 200_000
    replicates: Annotated[Whole, Field(ge=0, le=limits.CHECK_REPLICATES)]
    couple_only: bool = False
    seed: Seed = 1


def _quantiles(values: Floats, prefix: str = "") -> dict[str, Floats]:
    quantiles = np.percentile(values, [50, 2.5, 97.5], axis=0)
    return {prefix + name: q for name, q in zip(("median", "low", "high"), quantiles, strict=True)}


def _tables(posterior: Posterior, found: sampling.Sample) -> dict[str, pd.DataFrame]:
    """Build the tables `posterior`, `diagnostics` and `targets` from the draws of each chain."""
    kept, is_even = found.kept, found.facts["pareto_k"] <= diagnostics.MAX_PARETO_K
    count, draws, _ = kept.shape
    values, misses = np.split(kept.reshape(count * draws, -1), [len(posterior.keys)], axis=1)
    index = {"chain": np.arange(count).repeat(draws), "draw": np.tile(np.arange(draws), count)}
    diagnosis = diagnostics.diagnose({key: kept[:, :, i] for i, key in enumerate(posterior.keys)})
    diagnosis["converged"] = diagnostics.converged(diagnosis) & is_even
    priors = {
        "prior_low": posterior.low,
        "prior_high": posterior.high,
        "prior": ["uniform" if prior.centre is None else "centred" for prior in posterior.priors],
        "prior_median": [float(prior.at(0.0)) for prior in posterior.priors],
    }
    observed = posterior.targets
    targets = pd.DataFrame(
        [t.model_dump(exclude={"source", "borrowed_from", "people"}) for t in observed]
    )
    targets = targets.assign(**_quantiles(posterior.modelled(misses), "model_"))
    return {
        "posterior": pd.DataFrame(index | dict(zip(posterior.keys, values.T, strict=True))),
        "diagnostics": pd.DataFrame(
            {"parameter": posterior.keys} | _quantiles(values) | priors
        ).join(diagnosis, on="parameter"),
        "targets": targets.assign(
            fitted=targets["model_median"].between(targets["low"], targets["high"]),
            borrowed=[bool(target.borrowed_from) for target in observed],
            source=[target.source or "Not given" for target in observed],
        ),
    }


def _borrowed(setting: Setting) -> Iterator[str]:
    """Warn about targets that are borrowed from another place."""
    origins = defaultdict(list)
    # A city borrows a few national shares on purpose, and its reports say which.
    for name, target in setting.targets.items():
        if target.borrowed_from not in (None, "India"):
            origins[target.borrowed_from, target.source or "no source given"].append(name)
    for (origin, source), names in origins.items():
        yield (
            f"These targets are borrowed from '{origin}' ({source}): {', '.join(names)}. The fit "
            f"gives '{setting.name}' that epidemic. If it is another place, give its own [targets]."
        )


def _warnings(
    posterior: Posterior, found: sampling.Sample, tables: dict[str, pd.DataFrame]
) -> Iterator[str]:
    """Warn about poor convergence, missed targets and failed solves."""
    setting, facts = posterior.setting, found.facts
    if len(poor := tables["diagnostics"].query("not converged")):
        yield (
            f"THE CHAINS HAVE NOT CONVERGED, so do not rely on this fit. The worst R-hat is "
            f"{poor['r_hat'].max():.3f} (at most {diagnostics.MAX_R_HAT} is needed), the least effective "
            f"sample size {poor['ess_bulk'].min():.0f} (at least {diagnostics.MIN_ESS}), and the weights' "
            f"Pareto k {facts['pareto_k']:.2f} (at most {diagnostics.MAX_PARETO_K}). Raise --draws."
        )
    for i in np.flatnonzero(~tables["targets"]["fitted"]):
        t, in_people = tables["targets"].iloc[i], ""
        if people := posterior.targets[i].people:  # the user gave a count, and not this rate
            modelled, given = (rate * people / 1e5 for rate in (t.model_median, t["median"]))
            in_people = f" per 100,000: {modelled:,.0f} residents, where you give {given:,.0f}"
        yield (
            f"NOT FITTED: {named(posterior.targets[i])} comes to {t.model_median:.4g}, outside {t.low:g} "
            f"to {t.high:g}{in_people}. {describe_conflicts(posterior, found.kept, int(i))}"
        )
    for key, measures in setting.ANCHORS.items():
        if not any(target.measure in measures for target in setting.targets.values()):
            yield f"No target bears directly on {key}. Add one for {' or '.join(measures)}."
    if facts["failed_solves"] > 0.01 * facts["solves"]:
        yield f"{facts['failed_solves']:,.0f} solves failed, and their proposals were rejected."


def _sample(posterior: Posterior, options: CalibrationOptions, workers: Workers) -> sampling.Sample:
    """Sample the ODE's posterior or, if the model has no ODE, that of an emulator of its agents."""
    asked = posterior, options.chains, options.draws, options.seed, workers
    if "ode" in posterior.setting.ENGINES:
        return sampling.sample(*asked)
    from tbabm.methods.calibration.emulator import Emulator  # slow to import

    with workers.part(0.95):
        posterior.model = emulator = Emulator(posterior, options.population, options.seed, workers)
    posterior.spread = np.hypot(posterior.spread, emulator.error)
    found = sampling.sample(*asked)
    found.facts["solves"] = emulator.runs
    return found


def fit(
    setting: Setting, options: CalibrationOptions, workers: Workers
) -> tuple[dict[str, pd.DataFrame], dict[str, float], list[str], Callable[[], Setting]]:
    """Sample the posterior. Return its tables, facts about the sampling and any warnings; and a
    function that gives the setting at a typical draw.
    """
    posterior = Posterior(setting, workers)
    found = _sample(posterior, options, workers)
    tables = _tables(posterior, found)
    typical = partial(typical_setting, posterior, found.kept)
    return tables, found.facts, list(_warnings(posterior, found, tables)), typical


def _with_contact_factor(city: Setting, factor: float) -> Setting:
    fitted = {"factor": factor, "fitted_for": coupling.fingerprint(city)}
    source = "Fitted by tbabm calibrate"
    return assemble(
        city, {f"coupling.{k}": {"value": v, "source": source} for k, v in fitted.items()}
    )


def _with_households(
    city: CitySetting, options: CalibrationOptions, workers: Workers
) -> tuple[Setting, dict[str, float], list[str]]:
    """Return the setting with the `households` that its agents measure, those facts, and cautions."""
    found = measure_households(city, options.population, options.replicates, options.seed, workers)
    facts, measured, cautions = dict[str, float](), {}, []
    for name, (value, error) in found.items():
        facts |= {f"households_{name}": value, f"households_{name}_error": error}
        measured[f"households.{name}"] = {"value": value, "source": f"{MEASURED} of {city.name}"}
    if not found:
        cautions.append(
            "The agents notified too few people to measure [households], so it is unchanged."
        )
    elif own := given_by_user(city):
        cautions.append(f"In setting.toml, the agents' measurement replaces your {in_a_list(own)}.")
    return assemble(city, measured), facts, cautions


def run_calibration(job: Job, city: Setting, options: CalibrationOptions) -> Result:
    """Sample the posterior and tie the two engines. A workbook's result is also kept beside it."""
    couple_only, two_engines = options.couple_only, len(city.ENGINES) > 1
    if "agents" in city.ENGINES and (options.replicates or not two_engines):
        job.fit_agents(city, options.population)
    cautions = [] if couple_only else [*_borrowed(city), *surprises(city)]
    if options.replicates and two_engines and (note := city.notes.get("coupling.factor")):
        if not city["coupling.fitted_for"] and city.is_own("coupling.factor"):
            cautions.append("Your coupling.factor is fitted anew. To keep it, give --replicates 0.")
        own = {"coupling.factor": note.but(borrowed_from=None)}  # as it is about to be
        city = city.with_values({"notes": dict(city.notes) | own})
    check_scenario(city, BASELINE)
    output = job.begin(PAGE, city, (), options.model_dump())
    findings = [f"The equations leave out {name}." for name in beyond_the_ode(city, BASELINE)]
    tables: dict[str, pd.DataFrame] = {}
    facts: dict[str, float] = {}
    with job.workers as workers, workers.whole("Calibrating"):
        if not couple_only:
            with workers.part(0.15 if options.replicates and two_engines else 1):
                tables, facts, more, typical = fit(city, options, workers)
            findings, city = findings + more, typical()
        if options.replicates and two_engines:
            coupled = couple(city, options.population, options.replicates, options.seed, workers)
            if coupled:
                facts["contact_factor"] = coupled.factor
                facts["contact_factor_error"] = coupled.error
                facts["uncoupled_incidence_ratio"] = coupled.uncoupled
                city = _with_contact_factor(city, coupled.factor)
            else:
                findings.append(
                    "No contact factor brings the agents to the equations' incidence, so it is unchanged."
                )
            if city["contacts.mixing"] == "network":
                city, measured, more = _with_households(cast(CitySetting, city), options, workers)
                facts, cautions = facts | measured, cautions + more
    warn(*findings, *cautions)
    tables["summary"] = pd.DataFrame(
        {"measure": list(facts), "value": np.array(list(facts.values()), float)}
    )
    result = output.finish(
        tables, {"setting.toml": setting_toml(city, "Written by tbabm calibrate.")}
    )
    if result._contents.setting.run.posterior == OWN_POSTERIOR and not couple_only:
        keep(result, result._contents.setting)
    return result
