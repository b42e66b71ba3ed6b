"""The sheet `Providers`: the city's roster of providers."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from typing import Any

from tbabm.errors import in_a_list, suggest, warn
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.provider_words import DESCRIPTIONS, listed_type, unlisted_name
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.tables.cells import read_answer
from tbabm.inputs.tables.marks import why_unreadable
from tbabm.models.city.providers.workforce import providers_of, skewed_shares
from tbabm.models.city.setting import CitySetting
from tbabm.models.city.setting.roster import drop_totals, roster_from
from tbabm.workbook.cell import BLANK_OR_ZERO, Cell
from tbabm.workbook.city import City
from tbabm.workbook.layout import COLUMNS, ENGAGED, LISTED
from tbabm.workbook.row_faults import read_by_row, repeats, usual_fix
from tbabm.workbook.tabs import REMARK, Tab, Tree, Workbook

#: A list with under this share of a city's usual providers of a type is probably a part of them.
_SHORT = 1 / 3


def _with_the_unlisted(
    roster: dict[str, Any], setting: CitySetting, tab: Tab, covered: float | None
) -> dict[str, Any]:
    """Add those who are not on the list: all of an absent type, and the rest of a partial one.

    `covered` is the share of the visits to each listed private type that go to those listed.
    """
    usual, full = providers_of(setting), {name: list(cells) for name, cells in roster.items()}
    absent, short = [], []
    for kind in setting.providers:
        loads = [
            load for k, load in zip(roster["types"], roster["caseloads"], strict=True) if k == kind
        ]
        count, total, private = len(usual.spans[kind]), 1.0, kind in setting.private
        if not any(loads):
            if private:
                absent.append(f"{count:,} {DESCRIPTIONS[kind]}")
        elif private and covered is not None and covered < 1:
            count = max(count - len(loads), math.ceil(len(loads) * (1 - covered)))
            total = sum(loads) * (1 - covered) / covered
        else:
            if private and covered is None and len(loads) < _SHORT * count:
                short.append(f"{len(loads):,} {DESCRIPTIONS[kind]}, of about {count:,}")
            continue
        shares = skewed_shares(count, setting.workforce.caseload_skew)
        for rank, share in enumerate(shares.tolist(), 1):
            placeholder = {"names": unlisted_name(kind, rank), "types": kind, "areas": ""}
            for name, cells in full.items():
                cells.append((placeholder | {"caseloads": share * total, "engaged": False})[name])
    if absent:
        warn(
            f"{tab.sheet.origin} lacks a type of provider, so the city is taken to have "
            f"{in_a_list(absent)}, by its size. Ranks stand for their names."
        )
    if short:
        warn(
            f"{tab.sheet.origin} lists far fewer providers than a city of this size has: {'; '.join(short)}. "
            "Those listed get all the visits to their type, so engaging them looks too cheap. On "
            f"the sheet City, give '{LISTED}': 100% if the list is complete."
        )
    return {name: tuple(cells) for name, cells in full.items()}


def _check_types(rows: list[dict[str, Cell]]) -> None:
    """Record one fault for each unknown type, and one for each engaged public provider."""
    with_label = defaultdict(list)
    for row in rows:
        with_label[row["Type"].text].append(row)
    for label, labelled in with_label.items():
        if label and not (kind := listed_type(label)):
            hint = suggest(label.lower(), ["public", "qualified", "informal", "chemist"])
            numbers = [row["Type"].row for row in labelled]
            labelled[0]["Type"].fault(f"is unknown. {hint}{repeats(numbers)}")
        elif label and kind == "public":
            for row in (row for row in labelled if read_answer(row["Engaged"].text)):
                row["Engaged"].fault("only a private provider can be. Leave it blank.")


def _used_columns(tab: Tab) -> dict[int, str]:
    """The columns that the roster's reader is to see, by the titles that it knows."""
    used = {
        at: name for name, at in tab.columns.items() if name in ("Name", "Type") or tab.filled(at)
    }
    # "None" under Engaged must not leave the default in force in silence.
    if (at := tab.columns.get("Engaged")) is not None:
        answers = {"".join(cells[at : at + 1]).casefold() for _, cells in tab.sheet.rows}
        if answers & BLANK_OR_ZERO:
            used[at] = "Engaged"
    units = (
        i for i, title in enumerate(tab.sheet.header) if header_key(title) in ("unit", "units")
    )
    return used | dict.fromkeys(islice(units, 1), "Unit")


def read_roster(book: Workbook, setting: CitySetting, city: City) -> Tree:
    """Return the key `workforce.roster`, or nothing if the sheet is empty or faulty."""
    faults, share = len(book.faults), city.given(LISTED)
    covered = share.share(0.01, 1) if share else None
    if tab := book.tab("Providers"):
        titles = _used_columns(tab)
        header = [titles.get(i, "") for i in range(max(titles) + 1)]
        rows = {
            row["Name"].row: row
            for row in tab.rows(*COLUMNS["Providers"])
            if not _is_note(tab, row)
        }
        body = [
            (number, cells[: len(header)]) for number, cells in tab.sheet.rows if number in rows
        ]
        tab.sheet = replace(tab.sheet, header=header, rows=body)
        drop_totals(tab.sheet)
    if not (tab and tab.sheet.rows):
        if share:
            share.caution(f"{LISTED} is not used, as the sheet Providers lists nobody.")
        return {}
    if "Type" not in header:
        book.faults.append(f"{tab.title}: there is no column Type. Add one.")
        return {}
    _check_types([rows[number] for number, _ in tab.sheet.rows])
    if "Engaged" in header and (engaged := city.given(ENGAGED)):
        engaged.fault(f"and the column Engaged of {tab.title} both say who is engaged. Keep one.")
    sheet = tab.sheet
    # A cell that cannot be read is a fault already.
    sheet.rows = [
        row for row in sheet.rows if not any(why_unreadable(c.text) for c in rows[row[0]].values())
    ]
    roster = read_by_row(tab, lambda: roster_from(sheet), usual_fix)
    if not roster or len(book.faults) > faults:
        return {}
    kinds = {label: listed_type(label) for label in set(roster["types"])}
    roster["types"] = [kinds[label] for label in roster["types"]]
    kept = [i for i, kind in enumerate(roster["types"]) if kind in setting.providers]
    if unseen := sorted({DESCRIPTIONS[k] for k in kinds.values() if k not in setting.providers}):
        warn(f"{sheet.origin}: no surveyed patient saw {in_a_list(unseen)}, so those are left out.")
    roster = {name: [cells[i] for i in kept] for name, cells in roster.items()}
    roster = _with_the_unlisted(roster, setting, tab, covered)
    return {"workforce.roster": {"value": roster, "source": f"{FROM_WORKBOOK}, {tab.title}"}}


def _is_note(tab: Tab, row: dict[str, Cell]) -> bool:
    """Whether a row is a remark. Any other row with only a name is a provider with no type."""
    first, *rest = row.values()
    return bool(REMARK.match(first.text)) and tab.is_remark(first, *rest)
