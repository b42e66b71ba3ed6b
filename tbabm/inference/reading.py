"""From a user's spreadsheet to a `Survey`. No row is dropped or reinterpreted in silence."""

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tbabm import limits
from tbabm.errors import InputError, suggest, warn
from tbabm.inference.survey import CORRECT, HIDDEN, OUTCOMES, WRONG, Survey, usual_candidates
from tbabm.settings import cells
from tbabm.settings import vocabulary as words
from tbabm.settings.sheets import Sheet, from_text, header_key, read_sheet, with_header

SurveySource: TypeAlias = str | PathLike[str] | pd.DataFrame | Mapping[str, Any]

_DAYS = ("days", "gap_days_to_next", "days_with_provider", "patient_delay_days")
_DATES = ("start_date", "end_date")
_NEEDS = "patient, provider and outcome (--map HEADER=patient)"
_LONGEST_DAYS = 36525


def _rows(numbers: pd.Series) -> str:
    listed = [str(number) for number in sorted(numbers)]
    more = f" and {len(listed) - 20:,} more" if len(listed) > 20 else ""
    return f"row{'s' * (len(listed) > 1)} {', '.join(listed[:20])}{more}"


class _Language:
    """The usual words, and the user's own."""

    def __init__(self, labels: Mapping[str, str], types: Mapping[str, str]) -> None:
        for name, sector in types.items():
            if sector not in ("public", "private"):
                raise InputError(
                    f"The type '{name}' cannot be '{sector}'. Choose public or private."
                )
            if "." in name or header_key(name) in ("", "value", "file", words.UNKNOWN):
                raise InputError(
                    f"A type cannot be named '{name}'. Give it a plain name with no dot, and "
                    "--map your label to that."
                )
        self.types = words.USUAL_TYPES | dict(types)
        self.columns, self.outcomes = dict(words.COLUMNS), dict(words.OUTCOMES)
        self.providers = words.PROVIDERS | {header_key(name): name for name in types}
        for label, meaning in labels.items():
            known = (self.providers, self.outcomes, self.columns)
            if (home := next((k for k in known if header_key(meaning) in k), None)) is None:
                hint = suggest(meaning, (name for k in known for name in k.values()))
                raise InputError(
                    f"'{label}' cannot mean '{meaning}'. {hint} "
                    f"For a provider type of your own, add --type '{meaning}=private'."
                )
            home[header_key(str(label))] = home[header_key(meaning)]

    def is_header(self, row: list[str]) -> bool:
        found = {self.columns.get(header_key(cell)) for cell in row}
        return found.issuperset(("patient", "provider", "outcome"))


def _translate(sheet: Sheet, name: str, labels: list[str], known: dict[str, str]) -> list[str]:
    meanings = {label: known.get(header_key(label), "") for label in set(labels)}
    for (row, _), label in zip(sheet.rows, labels, strict=True):
        if not meanings[label]:
            sheet.fault(row, f"the {name} '{label}' is unknown" if label else f"it has no {name}")
    return [meanings[label] for label in labels]


def _flag(sheet: Sheet, table: pd.DataFrame, faulty: pd.Series, cause: str) -> None:
    for row in table.loc[faulty, "row"]:
        sheet.fault(row, cause)


def _parse(sheet: Sheet, language: _Language, date_order: str | None) -> pd.DataFrame:
    columns = sheet.columns(language.columns)
    given = {name: columns[name] for name in ("stage", *_DAYS) if name in columns}
    table = pd.DataFrame(
        {
            "row": [row for row, _ in sheet.rows],
            "label": columns["patient"],
            "provider": _translate(sheet, "provider", columns["provider"], language.providers),
            "outcome": _translate(sheet, "outcome", columns["outcome"], language.outcomes),
        }
        | dict.fromkeys((*_DAYS, *_DATES), np.nan)
        | cells.numbers(sheet, given, _LONGEST_DAYS)
    )
    _flag(sheet, table, table["label"] == "", "it has no patient")
    lost = table["label"].str.contains("??", regex=False)
    _flag(sheet, table, lost, "the patient's letters have become ??; save the original as UTF-8")
    if "stage" in table:
        unread = table["row"].isin(sheet.faults)
        _flag(sheet, table, ~unread & (table["stage"] % 1 != 0), "the stage is not a whole number")
    lacking = table["days"].isna().any() or not {"stage", "gap_days_to_next"} <= set(columns)
    if lacking and set(_DATES) <= set(columns):
        table = table.assign(**cells.dates(sheet, {n: columns[n] for n in _DATES}, date_order))
        spanned = table["end_date"] - table["start_date"]
        _flag(sheet, table, spanned < 0, "end_date is before start_date")
        _flag(sheet, table, (spanned - table["days"]).abs() > 1, "days disagrees with the dates")
        table["days"] = table["days"].fillna(spanned)
    shorter = table["days_with_provider"] < table["days"]
    _flag(
        sheet,
        table,
        shorter & (table["outcome"] == OUTCOMES[WRONG]),
        "days_with_provider is less than days",
    )
    return table


def _order(sheet: Sheet, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Put each patient's spells together and in order."""
    folded = table["label"].map({x: re.sub(r"\s+", " ", x).casefold() for x in set(table["label"])})
    if "stage" in table:
        # Labels that differ only in case are one patient, unless they share a stage.
        clash = folded[table.assign(patient=folded).duplicated(["patient", "stage"])]
        table = table.assign(patient=table["label"].where(folded.isin(clash), folded))
        repeated = table.duplicated(["patient", "stage"], keep=False) & table["stage"].notna()
        for row, label, stage in table.loc[repeated, ["row", "label", "stage"]].to_numpy():
            sheet.fault(row, f"patient '{label}' has stage {stage:g} more than once")
        keys = ["stage"]
    else:
        table = table.assign(patient=folded)
        dated = table["start_date"].notna().all()
        keys = list(_DATES) if dated else []
        resumed = table["patient"].duplicated() & (table["patient"] != table["patient"].shift())
        if resumed.any() and not dated:
            notes.append(
                f"{_rows(table.loc[resumed, 'row'])} go back to an earlier patient. With no stage "
                "column, spells are taken in the file's order."
            )
        if table["label"].nunique() > folded.nunique():
            notes.append("patient labels that differ only in letter case are taken as one patient.")
    return table.sort_values(["patient", *keys, "row"], ignore_index=True)


def _derive(sheet: Sheet, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out what follows a diagnosis, and work out what lies between spells."""
    diagnosed = table["outcome"] == OUTCOMES[CORRECT]
    late = diagnosed.groupby(table["patient"]).cumsum() > diagnosed
    if late.any():
        notes.append(f"left out, as they follow a TB diagnosis: {_rows(table.loc[late, 'row'])}.")
    table = table[~late]
    followed = table["patient"] == table["patient"].shift(-1)
    if "stage" in table:
        before = table["stage"].shift().where(followed.shift(fill_value=False), 0)
        if (skips := table["stage"] - before > 1).any():
            notes.append(
                f"stages skip a number at {_rows(table.loc[skips, 'row'])}. The spells given are "
                "taken as the whole pathway."
            )
    stayed = table["days_with_provider"] - table["days"]
    lingered = stayed.where(table["outcome"] == OUTCOMES[WRONG]).fillna(0)
    between = (table["start_date"].shift(-1) - table["end_date"]).where(followed) - lingered
    overlapping = table["gap_days_to_next"].isna() & (between < 0)
    _flag(sheet, table, overlapping, "this spell ends after the patient's next one starts")
    gap = table["gap_days_to_next"].fillna(between).where(table["outcome"] != OUTCOMES[CORRECT])
    if (untimed := table["days"].isna()).any():
        where = "in any row" if untimed.all() else f"at {_rows(table.loc[untimed, 'row'])}"
        notes.append(f"no days {where}. Such a spell tells how it ended, but not how soon.")
    delay = table.groupby("patient")["patient_delay_days"].transform("first")
    return table.assign(
        gap=gap, lingered=lingered, delay=delay.where(~table["patient"].duplicated())
    )


def _types(
    sheet: Sheet, table: pd.DataFrame, language: _Language, unknown: Sequence[str] | None
) -> tuple[dict[str, str], tuple[int, ...]]:
    seen = set(table["provider"])
    types = {name: sector for name, sector in language.types.items() if name in seen}
    if len(types) > limits.PROVIDER_TYPES:
        raise InputError(
            f"{sheet.origin} has over {limits.PROVIDER_TYPES} provider types. Merge some with --map."
        )
    private = [name for name, sector in types.items() if sector == "private"]
    for name in unknown or ():
        if name not in private:
            raise InputError(
                f"{words.UNKNOWN} cannot be '{name}': no private provider in {sheet.origin} is "
                f"known to be that. {suggest(name, private)}"
            )
    candidates = (
        tuple(sorted(map(list(types).index, set(unknown)))) if unknown else usual_candidates(types)
    )
    if words.UNKNOWN in seen and not candidates:
        raise InputError(
            f"{sheet.origin} has no private doctor of a known type, so nothing tells what "
            f"{words.UNKNOWN} is. Give it a type with --map {words.UNKNOWN}=fq."
        )
    return types, candidates


def read_survey(
    source: SurveySource,
    labels: Mapping[str, str] | None = None,
    types: Mapping[str, str] | None = None,
    unknown: Sequence[str] | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Survey:
    if isinstance(source, Mapping):
        return Survey.unpack(source)
    cells.check_date_order(date_order)
    language = _Language(labels or {}, types or {})
    if isinstance(source, str | PathLike):
        name = Path(source).name
        found = read_sheet(Path(source), language.is_header, _NEEDS, sheet=sheet, encoding=encoding)
    else:
        name = "a DataFrame"
        text = source.to_csv(index=False, lineterminator="\n")
        found = with_header(from_text(text, "The DataFrame", language.is_header), _NEEDS)
    notes: list[str] = []
    table = _derive(found, _order(found, _parse(found, language, date_order), notes), notes)
    advice = (
        f"Providers may be {', '.join(language.types)} or {words.UNKNOWN}, and outcomes "
        f"{', '.join(OUTCOMES)}. Say what a label means with --map 'LABEL=fq', or make it a "
        "provider type with --type 'LABEL=private'."
    )
    unlabelled = any("is unknown" in cause for causes in found.faults.values() for cause in causes)
    found.raise_faults(*[advice] * unlabelled)
    sectors, candidates = _types(found, table, language, unknown)
    kinds = {kind: i for i, kind in enumerate(sectors)} | {words.UNKNOWN: HIDDEN}
    survey = Survey(
        sectors,
        candidates,
        patient=pd.factorize(table["patient"])[0].astype(np.int64),
        kind=table["provider"].map(kinds).to_numpy(np.int64, copy=True),
        outcome=pd.Index(OUTCOMES).get_indexer(table["outcome"]).astype(np.int64),
        days=table["days"].to_numpy(float, copy=True),
        gap=table["gap"].to_numpy(float, copy=True),
        lingered=table["lingered"].to_numpy(float, copy=True),
        patient_delay=table["delay"].to_numpy(float, copy=True),
        name=name,
        row=table["row"].to_numpy(np.int64, copy=True),
    )
    warn(*(f"{found.origin}: {note}" for note in notes))
    return survey
