"""The sheets `Survey` and `Providers`: where patients go, and who is there."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from tbabm.errors import InputError, in_a_list, muted, suggest, warn, warnings_so_far
from tbabm.inputs.files.cells import read_answer
from tbabm.inputs.files.sheets import header_key
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.jobs.workbook.layout import COLUMNS
from tbabm.jobs.workbook.tabs import REMARK, Cell, Tab, Tree, Workbook
from tbabm.models.city.providers.workforce import providers_of
from tbabm.models.city.setting import CitySetting
from tbabm.models.city.setting.provider_words import DESCRIPTIONS, PROVIDERS
from tbabm.models.city.setting.roster import roster_from

T = TypeVar("T")

#: Each type, by the template's words for it or any other.
TYPES = PROVIDERS | {header_key(words): kind for kind, words in DESCRIPTIONS.items()}
#: That is so in nearly every survey.
_NO_CHEMIST_DIAGNOSES = "The survey cannot estimate providers.chemist.accuracy. "
#: A workbook has no flags, so advice that names one gives way to what can be done in a sheet.
_FLAGS = {
    r"pass --date-order": "write it as 2024-02-01",
    r"(say which it is|say so) with --map .*": "give it the template's title.",
    r"with --map .*": "in the sheet.",
}


def _reworded(message: str) -> str:
    for flag, words in _FLAGS.items():
        message = re.sub(flag, words, message)
    return message


def _placed(tab: Tab, advice: Callable[[str], str]) -> Iterator[str]:
    """The faults that another reader found by row, each at the cell that it quotes, if any."""
    rows = dict(tab.sheet.rows)
    for row, causes in sorted(tab.sheet.faults.items()):
        for cause in causes:
            quoted = [
                i for i, cell in enumerate(rows.get(row, ())) if cell and f"'{cell}'" in cause
            ]
            named = [
                i
                for i, title in enumerate(tab.sheet.header)
                if f" {title.lower()} " in f" {cause} "
            ]
            column = next(iter([i for i in quoted if i in named] + quoted + named), None)
            yield f"{tab.place(row, column)}: {_reworded(cause)}. {advice(cause)}".rstrip()


def _read(tab: Tab, reader: Callable[[], T], advice: Callable[[str], str]) -> T | None:
    found = None
    with muted():
        try:
            found = reader()
        except InputError as error:
            whole = _reworded(str(error)).replace(tab.sheet.origin, tab.title)
            tab.faults += list(_placed(tab, advice)) or [whole]
        heard = warnings_so_far()
    warn(*map(_reworded, heard))
    return found


def _mend(cause: str) -> str:
    """The fix, for a cause that does not come with one."""
    return "" if "; " in cause else "Fill it in." if "it has no" in cause else "Correct it."


def _survey_advice(cause: str) -> str:
    if not cause.endswith("is unknown"):
        return _mend(cause)
    if cause.startswith("the provider"):
        return "Choose public, qualified, informal, chemist or unknown private."
    return "Choose TB diagnosis, wrong diagnosis or left undiagnosed."


def read_pathways(book: Workbook) -> Tree:
    """The provider table that fits the survey, if there is one."""
    if not book.has("Survey"):
        return {}
    from tbabm.jobs.fit.surveys.language import Language

    language = Language({}, {})
    tab = book.raw("Survey", language.is_header, "Patient, Provider and Outcome")
    if not (tab and tab.sheet.rows):
        return {}
    from tbabm.jobs.fit import estimates
    from tbabm.jobs.fit.em import Likelihood
    from tbabm.jobs.fit.job import fit_warnings
    from tbabm.jobs.fit.outliers import outlier_warnings
    from tbabm.jobs.fit.provider_file import ProviderFile
    from tbabm.jobs.fit.surveys.reading import survey_from_sheet

    sheet, name = tab.sheet, f"the sheet {tab.title}"
    if not (survey := _read(tab, lambda: survey_from_sheet(sheet, language, name), _survey_advice)):
        return {}
    if set(survey.types.values()) != {"public", "private"}:
        book.faults.append(
            f"{tab.title}: it needs visits to both public and private providers, as a city's "
            "notifications come from both. Add patients, or empty it and use Pathway like."
        )
        return {}
    likelihood = Likelihood(survey)
    table = estimates.estimate(likelihood, maximum := likelihood.fit())
    file = ProviderFile(likelihood, maximum, table)
    heard = [*outlier_warnings(survey), *fit_warnings(table, maximum, file)]
    heard = [each for each in heard if not each.startswith(_NO_CHEMIST_DIAGNOSES)]
    warn(*(each.replace("providers.toml marks", "tbabm show marks") for each in heard))
    tree = {}
    for key, value in file.values.items():
        note = file.notes[key].model_dump(exclude_defaults=True)
        if not note["source"].startswith(("Borrowed", "Not estimable")):
            note["source"] = f"{FROM_WORKBOOK}: {note['source'][0].lower()}{note['source'][1:]}"
        tree[key] = {"value": value, **note}
    return tree


def _with_the_unlisted(roster: dict[str, Any], setting: CitySetting, tab: Tab) -> dict[str, Any]:
    """A type of which nobody is listed keeps the providers that it would have had with no list."""
    listed = {kind for kind, load in zip(roster["types"], roster["caseloads"], strict=True) if load}
    usual, full = providers_of(setting), {name: list(cells) for name, cells in roster.items()}
    absent = [kind for kind in setting.providers if kind not in listed]
    for kind in absent:
        for rank, share in enumerate(usual.shares[usual.of(kind)].tolist(), 1):
            stand_in = {"names": f"(unlisted {kind}, rank {rank})", "types": kind, "areas": ""}
            for name, cells in full.items():
                cells.append((stand_in | {"caseloads": share, "engaged": False})[name])
    if private := [kind for kind in absent if kind in setting.private]:
        assumed = in_a_list([f"{len(usual.spans[k]):,} {DESCRIPTIONS[k]}" for k in private])
        warn(
            f"{tab.sheet.origin} lacks a type of provider, so the city is taken to have {assumed}, "
            "by its size. Ranks stand for their names."
        )
    return {name: tuple(cells) for name, cells in full.items()}


def read_roster(book: Workbook, setting: CitySetting, coverage: Cell | None) -> Tree:
    """`coverage` is where the sheet `City` says how many visits are engaged, if it does."""
    if not (tab := book.tab("Providers")):
        return {}
    used = [name for name, at in tab.columns.items() if name in ("Name", "Type") or tab.filled(at)]
    rows = [row for row in tab.rows(*COLUMNS["Providers"]) if not _is_note(tab, row)]
    if not rows:
        return {}
    faults = len(book.faults)
    if "Type" not in used:
        book.faults.append(f"{tab.title}: there is no column Type. Add one.")
        return {}
    kinds = [TYPES.get(header_key(row["Type"].text), "") for row in rows]
    for row, kind in zip(rows, kinds, strict=True):
        if row["Type"].text and kind not in DESCRIPTIONS:
            hint = suggest(row["Type"].text.lower(), ["public", "qualified", "informal", "chemist"])
            row["Type"].fault(f"is unknown. {hint}")
        elif kind == "public" and read_answer(row["Engaged"].text):
            row["Engaged"].fault("only a private provider can be. Leave it blank.")
    if "Engaged" in used and coverage:
        coverage.fault(f"and the column Engaged of {tab.title} both say who is engaged. Keep one.")

    # The roster's reader sees the columns that are used, in their places and by their usual names.
    titles = {tab.columns[name]: name for name in used}
    header, numbers = (
        [titles.get(i, "") for i in range(max(titles) + 1)],
        {r["Name"].row for r in rows},
    )
    body = [(number, cells[: len(header)]) for number, cells in tab.sheet.rows if number in numbers]
    sheet = tab.sheet = replace(tab.sheet, header=header, rows=body)
    roster = _read(tab, lambda: roster_from(sheet), _mend)
    if not roster or len(book.faults) > faults:
        return {}
    roster["types"] = [TYPES[header_key(kind)] for kind in roster["types"]]
    kept = [i for i, kind in enumerate(roster["types"]) if kind in setting.providers]
    if unseen := sorted({DESCRIPTIONS[kind] for kind in kinds if kind not in setting.providers}):
        warn(f"{sheet.origin}: no surveyed patient saw {in_a_list(unseen)}, so those are left out.")
    roster = {name: [cells[i] for i in kept] for name, cells in roster.items()}
    source = f"{FROM_WORKBOOK}, {tab.title}"
    return {
        "workforce.roster": {"value": _with_the_unlisted(roster, setting, tab), "source": source}
    }


def _is_note(tab: Tab, row: dict[str, Cell]) -> bool:
    """A name alone is a provider with no type, unless it reads as a note."""
    first, *rest = row.values()
    return bool(REMARK.match(first.text)) and tab.is_remark(first, *rest)
