"""`tbabm calibrate`: fit the ODE to a setting's targets, then match the agents to the ODE."""

from collections.abc import Mapping
from typing import Any, Unpack

from tbabm.errors import InputError, warn
from tbabm.inputs.explain import validate
from tbabm.inputs.files.toml import leaves
from tbabm.inputs.settings.load import Source
from tbabm.inputs.settings.setting import Setting
from tbabm.models.city.setting import coupling
from tbabm.study.calibration.steps import CalibrationOptions, run_calibration
from tbabm.study.job import CommonOptions, Job, public_job, warn_of_unused
from tbabm.study.options import given
from tbabm.study.result.result import Result
from tbabm.study.settings import load_without_warnings


def _unused(setting: Setting, options: CalibrationOptions) -> dict[str, str]:
    """The options that this calibration has no use for, and why."""
    found = {}
    if options.couple_only:
        found = dict.fromkeys(("chains", "draws"), "--couple-only fits no parameters")
    if len(setting.ENGINES) == 1:
        idle = ["replicates"] if options.replicates else []
        if "ode" in setting.ENGINES:
            idle.append("population")
        found |= dict.fromkeys(idle, f"'{setting.name}' has one engine, so nothing is coupled")
    elif not options.replicates:
        found["population"] = "with --replicates 0, no agents are run"
    elif coupling.is_the_ode(setting):
        idle = ["replicates", "population"]
        if options.couple_only:
            idle.append("seed")
        found |= dict.fromkeys(idle, "the agents mix and wait as in the equations, so none are run")
    return found


@public_job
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
    scheduler: str | None = None,
    **common: Unpack[CommonOptions],
) -> Result:
    """Sample the posterior of the parameters that have ranges, and fit the contact factor.

    The ODE is fitted to the setting's targets. The contact factor then makes the agents' incidence
    match the ODE's, and the agents measure the `households` numbers for the ODE.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        changes: New values for keys of the setting, such as `{"care.gap_days": 20}`.
        chains: The number of independent chains.
        draws: The number of draws kept from each chain. The default is 500, from sampling that
            goes on until it has converged.
        population: The number of people in each agent run.
        replicates: The number of agent runs that fit the contact factor. 0 leaves it unchanged.
        couple_only: Keep the parameters, and only fit the contact factor and measure `households`.
        seed: The random seed. The same seed gives the same result.
        scheduler: The address of a Dask cluster to run on, instead of this machine.
        **common: `jobs` is the number of local processes (by default, all cores). `out` is a folder
            to write the result to, and `force` replaces a result that is already there. `progress`
            is True for progress bars, or a function to call with each stage and the share done.

    Returns:
        A result with the tables `posterior`, `diagnostics` and `targets`. Pass it, or its folder,
        as the `posterior` of another function.

    Examples:
        >>> result = tbabm.calibrate("mumbai", chains=2, draws=20, replicates=0, out="runs/fitted")
        >>> draws = result.posterior
    """
    city, job = load_without_warnings(setting, changes), Job("calibrate", scheduler, **common)
    sizes = given(
        chains=chains, draws=draws, population=population, replicates=replicates, seed=seed
    )
    options = validate(CalibrationOptions, sizes | {"couple_only": couple_only}, "")
    if options.replicates == 1 or (couple_only and not options.replicates):
        raise InputError("Fitting the contact factor needs at least 2 replicates. Give more.")
    if couple_only and len(city.ENGINES) == 1:
        raise InputError(
            f"'{city.name}' has one engine, so there is nothing to couple. Leave out --couple-only."
        )
    if not (city.targets or couple_only):
        raise InputError(
            f"'{city.name}' has no targets to fit. Add a [targets] table, or use --who."
        )
    if couple_only and any(key.startswith("targets") for key, _ in leaves(changes or {})):
        warn("--couple-only fits no target: the new ones only go into setting.toml.")
    warn_of_unused(calibrate, options.model_dump(), _unused(city, options))
    job.check()
    return run_calibration(job, city, options)
