"""`tbabm fit`: from a pathway survey to a provider table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.analysis.survival import KaplanMeier
from tbabm.errors import InputError, keeping_warnings, warn
from tbabm.experiments.collector import Collector
from tbabm.experiments.request import Seed, given
from tbabm.experiments.result import Result
from tbabm.experiments.workers import Workers
from tbabm.inference import estimates
from tbabm.inference.em import Likelihood, Maximum
from tbabm.inference.export import ProviderFile
from tbabm.inference.families import compare_families
from tbabm.inference.reading import SurveySource, read_survey
from tbabm.inference.survey import HIDDEN, Survey
from tbabm.results.manifest import describe
from tbabm.settings.base import Section
from tbabm.settings.bundled import ROOT
from tbabm.settings.explain import validate
from tbabm.settings.files import digest
from tbabm.settings.load import Draft
from tbabm.settings.units import Whole


class _Options(Section):
    bootstrap: Annotated[Whole, Field(ge=0, le=limits.BOOTSTRAP)]
    seed: Seed


def survey_inputs(source: SurveySource | None) -> dict[str, str]:
    return (
        {Path(source).as_posix(): digest(Path(source))}
        if isinstance(source, str | PathLike)
        else {}
    )


def _facts(survey: Survey, maximum: Maximum) -> pd.DataFrame:
    delays, recalled = survey.delays(), survey.patient_delay[~np.isnan(survey.patient_delay)]
    complete = delays[delays["complete"]]
    waiting = KaplanMeier.of(complete["days"].to_numpy(), complete["diagnosed"].to_numpy())
    facts = {
        "patients": survey.patients,
        "spells": len(survey.kind),
        "unknown_spells": (survey.kind == HIDDEN).sum(),
        "log_likelihood": maximum.log_likelihood,
        "iterations": len(maximum.history) - 1,
        "diagnostic_delay_days": waiting.mean()[0],
        "recalled_patient_delay_days": recalled.mean() if len(recalled) else math.nan,
    }
    return pd.DataFrame({"measure": list(facts), "value": np.array(list(facts.values()), float)})


def _doubts(table: pd.DataFrame, maximum: Maximum, file: ProviderFile) -> Iterator[str]:
    if not maximum.converged:
        yield "EM did not converge. The estimates may be far from the maximum."
    if len(lacking := table[table["estimate"].isna()]):
        keys = dict.fromkeys(
            key.split(".next_provider")[0] + ".next_provider" * (".next_provider" in key)
            for key in lacking["key"]
        )
        yield (
            f"The survey cannot estimate {', '.join(keys)}. "
            "providers.toml marks what it assumes instead."
        )
    draft = Draft.of(ROOT / "config" / "mumbai.toml")
    draft.forget("providers")
    try:
        draft.apply(file.values, "providers.toml", Path())
        draft.build()
    except InputError as error:
        yield f"The fitted table cannot run until it is edited. {error}"


@keeping_warnings()
def fit(
    survey: SurveySource,
    *,
    labels: Mapping[str, str] | None = None,
    types: Mapping[str, str] | None = None,
    unknown: Sequence[str] | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    bootstrap: int = 0,
    seed: int = 1,
    jobs: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Estimate a provider table from a survey: a CSV, TSV or xlsx file, or a DataFrame.

    `labels` says what your own labels and headers mean, `types` gives provider types of your own
    their sector, and `unknown` lists the types that `private_unknown` may be.
    """
    options = validate(_Options, given(bootstrap=bootstrap, seed=seed), "")
    if 0 < options.bootstrap < 100:
        raise InputError("A 95% interval needs a bootstrap of at least 100. Try 1000.")
    workers = Workers(jobs, progress)
    spells = read_survey(survey, labels, types, unknown, date_order, sheet, encoding)
    manifest = describe("fit", None, (), options.model_dump() | {"survey": spells.pack()})
    manifest.inputs |= survey_inputs(survey)
    collector = Collector(manifest, out, force)

    likelihood = Likelihood(spells)
    maximum = likelihood.fit()
    table = estimates.estimate(likelihood, maximum)
    if options.bootstrap:
        table = estimates.bootstrap(spells, table, options.bootstrap, options.seed, workers)
    families = compare_families(spells)
    file = ProviderFile(likelihood, maximum, table)
    warn(*_doubts(table, maximum, file))
    texts = {"providers.toml": file.text("Exponential durations. Ranges are 95% intervals.")}
    file.reshape(families)
    texts["providers-shaped.toml"] = file.text(
        "The durations that fit best. Each rate is 1 / a mean, and its range is the exponential "
        "fit's, scaled."
    )
    tables = {
        "estimates": table.drop(columns=["error", "note", "key"]),
        "durations": families,
        "summary": _facts(spells, maximum),
    }
    return collector.finish(tables, texts)
