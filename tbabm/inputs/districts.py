"""A table of districts: how urban each is, and how often treatment succeeds there."""

import math
from pathlib import Path

import pandas as pd

from tbabm.errors import InputError, warn
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.tables.cells import numbers
from tbabm.inputs.tables.marks import why_unreadable
from tbabm.inputs.tables.read import read_sheet
from tbabm.inputs.tables.sheet import Sheet
from tbabm.inputs.tables.totals import is_total

SUCCESSES = ("success_new", "success_previous")
_SPELLINGS = {
    "district": "district_name name",
    "state": "state_name",
    "percent_urban": "urban urban_percent pct_urban urban_pct urban_share urban_fraction urbanity %_urban urban_%",
    "success_new": "new_success treatment_success success treatment_success_new success_new_%",
    "success_previous": "previous_success success_previously_treated success_retreatment success_previous_%",
    "area": "",
    "population": "",
    "district_code": "",
}

_COLUMNS = {
    spelling: name for name, more in _SPELLINGS.items() for spelling in (name, *more.split())
}


def _is_header(row: list[str]) -> bool:
    found = {_COLUMNS.get(header_key(cell)) for cell in row}
    return "district" in found and ("percent_urban" in found or {"area", "population"} <= found)


def _percentages(
    sheet: Sheet, columns: dict[str, list[str]], units: str | None
) -> dict[str, list[float]]:
    """Read columns of percentages or fractions, as percentages.

    A column that could be either is an error, unless `units` says which it is.
    """
    found = numbers(
        sheet,
        {name: [c.removesuffix("%").strip() for c in cells] for name, cells in columns.items()},
        100,
    )
    for name, values in found.items():
        title = next(t for t in sheet.header if _COLUMNS.get(header_key(t)) == name)
        small = not any(value > 1 for value in values) and not any(
            "%" in cell for cell in columns[name]
        )
        if (
            small
            and units is None
            and name == "percent_urban"
            and any(w in title.lower() for w in ("percent", "pct", "%"))
        ):
            raise InputError(
                f"{sheet.origin}: '{title}' is never above 1, so it could be in fractions or in "
                "percent. Pass --units fraction or --units percent."
            )
        fractions = units == "fraction" or (units is None and small)
        for (row, _), value in zip(sheet.rows, values, strict=True):
            if math.isnan(value) and row not in sheet.faults:
                sheet.fault(row, f"it has no {name}")
            elif fractions and value > 1:
                sheet.fault(row, f"{name} is above 1, so it is not a fraction")
            elif units is None and not fractions and name in SUCCESSES and 0 < value <= 1:
                sheet.fault(
                    row,
                    f"{name} looks like a fraction among percentages; fix it, or pass --units percent",
                )
        found[name] = [100 * value for value in values] if fractions else values
    return found


def _from_census(sheet: Sheet, table: pd.DataFrame, columns: dict[str, list[str]]) -> pd.DataFrame:
    """Work out `percent_urban` from a table with a row for each district and type of area."""
    table = table.assign(
        area=list(map(header_key, columns["area"])),
        **numbers(sheet, {"population": columns["population"]}),
    )
    keys = [name for name in table if name not in ("area", "population")]
    for (row, _), bad in zip(
        sheet.rows,
        table.duplicated([*keys, "area"])
        | table["population"].isna()
        | ~table["area"].isin(["urban", "rural", "total"]),
        strict=True,
    ):
        if bad:
            sheet.fault(
                row, "each district needs one population for each area: urban, and rural or total"
            )
    sheet.raise_faults()
    sizes = table.pivot(index=keys, columns="area", values="population").reindex(
        columns=["urban", "rural", "total"]
    )
    urban = sizes["urban"].fillna(0)
    share = 100 * urban / sizes["total"].fillna(urban + sizes["rural"].fillna(0))
    if not share.between(0, 100).all():
        raise InputError(
            f"{sheet.origin}: {share.index[~share.between(0, 100)][0]} has an impossible urban share. Check it."
        )
    return share.rename("percent_urban").reset_index()


def read_districts(path: Path, units: str | None = None, sheet: str | None = None) -> pd.DataFrame:
    """Read a table of districts, with values in percent.

    The columns in `SUCCESSES` are present only if the file has them.
    """
    found = read_sheet(
        path,
        _is_header,
        "district and percent_urban, and if known success_new and success_previous",
        sheet=sheet,
    )
    columns = found.columns(_COLUMNS)
    table = pd.DataFrame(
        {name: columns[name] for name in ("state", "district_code", "district") if name in columns}
    )
    if "percent_urban" not in columns:
        if units:
            warn(f"--units {units} has no effect: {path} holds counts of people.")
        table = _from_census(found, table, columns)
    else:
        for (row, _), repeated, name in zip(
            found.rows, table.duplicated(), columns["district"], strict=True
        ):
            if repeated or not name or is_total(name) or why_unreadable(name):
                found.fault(
                    row, "it needs a district of its own; a state column tells namesakes apart"
                )
        table = table.assign(
            **_percentages(
                found, {n: columns[n] for n in ("percent_urban", *SUCCESSES) if n in columns}, units
            )
        )
        found.raise_faults()
    return table.sort_values(list(table), ignore_index=True)
