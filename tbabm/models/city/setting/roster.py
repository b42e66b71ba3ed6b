"""Individual providers: how unequal their caseloads are, or a user's own roster."""

import math
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from tbabm.errors import warn
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.provider_words import is_unlisted, listed_type
from tbabm.inputs.section import Section
from tbabm.inputs.tables.cells import numbers, readings, yes_or_no
from tbabm.inputs.tables.marks import why_unreadable
from tbabm.inputs.tables.read import read_sheet
from tbabm.inputs.tables.sheet import Sheet, listed_rows
from tbabm.inputs.tables.totals import total_rows
from tbabm.inputs.unit_words import read_unit
from tbabm.inputs.units import Number, Unit

_COLUMNS = {
    "name": "name", "provider": "name", "provider_name": "name", "provider_id": "name",
    "type": "type", "provider_type": "type", "caseload": "caseload",
}  # fmt: skip
_OPTIONAL = {"area": "area", "engaged": "engaged", "already_engaged": "engaged"}
_AREA_COLUMNS = dict.fromkeys(("area", "ward", "zone"), "area")


class Roster(Section):
    """The user's list of providers, as columns with one entry for each provider."""

    WHOLE = True
    #: Each provider's own name.
    names: tuple[str, ...]
    #: Each provider's type in the provider table.
    types: tuple[str, ...]
    #: Each provider's caseload. Any one unit will do, because they are only compared within a type.
    caseloads: tuple[Annotated[Number, Field(ge=0)], ...]
    #: Each provider's area, for an engagement's `areas`.
    areas: tuple[str, ...] | None = None
    #: Whether the history's engagement has already reached each provider. It replaces that
    #: engagement's `coverage`.
    engaged: tuple[bool, ...] | None = None

    def __str__(self) -> str:
        more = f", and {self.unlisted:,} assumed" if self.unlisted else ""
        return f"{len(self.names) - self.unlisted:,} providers{more}"

    @property
    def unlisted(self) -> int:
        """How many were added to a workbook's list, to stand for those whom it leaves out."""
        return sum(map(is_unlisted, self.names))

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if not len(set(self.names)) == len(self.names) == len(self.types) == len(self.caseloads):
            raise ValueError("each provider needs a name of their own, a type and a caseload.")
        if any(given and len(given) != len(self.names) for given in (self.areas, self.engaged)):
            raise ValueError("areas and engaged each need one entry for every provider.")
        return self

    def members(self, sectors: Mapping[str, str]) -> dict[str, list[int]]:
        """The rows of each type in `sectors`, from the busiest down. Any others are under ""."""
        return dict(_members(self.types, self.caseloads, tuple(sectors.items())))


@lru_cache(maxsize=2)
def _members(
    types: tuple[str, ...], caseloads: tuple[float, ...], sectors: tuple[tuple[str, str], ...]
) -> dict[str, list[int]]:
    kinds = {label: listed_type(label, dict(sectors)) for label in set(types)}
    rows: dict[str, list[int]] = {kind: [] for kind, _ in sectors}
    for i in sorted(range(len(types)), key=lambda i: -caseloads[i]):
        rows.setdefault(kinds[types[i]], []).append(i)
    return rows


class Workforce(Section):
    #: The standard deviation of the logarithm of caseloads within a type. 0 makes them equal. It is
    #: an assumption, on which the gain from recruiting the busiest rests.
    caseload_skew: Annotated[Number, Field(ge=0, le=4), Unit("shape")] = 1.5
    #: The path of a table of the whole city's providers, in place of `per_100k` and
    #: `caseload_skew`.
    roster: Roster | None = None


def _check_names(sheet: Sheet, names: list[str]) -> None:
    """Record a fault for each name that is missing, unreadable or repeated."""
    first: dict[str, int] = {}
    for (row, _), name in zip(sheet.rows, names, strict=True):
        if not name:
            sheet.fault(row, "it has no name")
        elif cause := why_unreadable(name):
            sheet.fault(row, f"name {cause}")
        elif first.setdefault(name, row) != row:
            sheet.fault(row, f"'{name}' is already in row {first[name]}")


def drop_totals(table: Sheet) -> None:
    """Leave out the rows that add up other rows, with a warning."""
    at = {
        (_COLUMNS | _AREA_COLUMNS).get(header_key(t)): i
        for i, t in reversed([*enumerate(table.header)])
    }

    def column(name: str) -> list[str]:
        return [
            "".join(cells[at[name] : at[name] + 1]) if name in at else "" for _, cells in table.rows
        ]

    loads = [readings(text)[0] or 0 for text in column("caseload")]
    groups = {*column("type"), *column("area"), "qualified", "informal", "chemist", "public"}
    labels = [name or kind for name, kind in zip(column("name"), column("type"), strict=True)]
    totals = {table.rows[i][0] for i in total_rows(labels, loads, groups)}
    if totals := totals | table.marks.sum_rows.intersection(row for row, _ in table.rows):
        table.rows = [row for row in table.rows if row[0] not in totals]
        warn(
            f"{table.origin}, {listed_rows(totals)}: a total of other rows is not a provider, so it is left out."
        )


def _check_one_unit(table: Sheet, types: list[str], units: list[str]) -> None:
    """Caseloads are compared within a type, so they must all be for the same length of time."""
    periods = {unit: read_unit(unit).period for unit in set(units)}
    first: dict[str, tuple[int, str]] = {}
    for (row, _), kind, unit in zip(table.rows, types, units, strict=True):
        if periods[unit]:
            other, its_unit = first.setdefault(listed_type(kind) or kind, (row, unit))
            if periods[its_unit] != periods[unit]:
                table.fault(
                    row,
                    f"unit is '{unit}', and '{its_unit}' in row {other}; use one for all caseloads",
                )


def _header_with(*needed: str) -> Any:
    """Return a test for a header row that has all the `needed` columns."""
    return lambda row: set(needed) <= {_COLUMNS.get(header_key(cell)) for cell in row}


def read_roster(path: Path, sheet: str | None = None) -> dict[str, Any]:
    table = read_sheet(
        path, _header_with("name", "type"), "name, type and, if known, caseload", sheet=sheet
    )
    return roster_from(table)


def roster_from(table: Sheet) -> dict[str, Any]:
    """Read a table as the fields of a `Roster`, sorted by name."""
    drop_totals(table)
    area_titles = [key for key in _AREA_COLUMNS if key in map(header_key, table.header)]
    if area_titles[1:] and area_titles[0] != "area":
        warn(f"{table.origin}: areas are taken from the ward column. To use zone, head it area.")
    columns = table.columns(_COLUMNS | _OPTIONAL | dict.fromkeys(area_titles[:1], "area"))
    _check_names(table, columns["name"])
    if "caseload" in columns:
        at = [_COLUMNS.get(header_key(title)) for title in table.header].index("caseload")
        _check_one_unit(table, columns["type"], table.units(at))
    else:
        warn(
            f"{table.origin} has no caseload column, so the providers of a type are all equally busy."
        )
    given = columns.get("caseload", ["1"] * len(table.rows))
    caseloads = numbers(table, {"caseload": given})["caseload"]
    for (row, _), kind, caseload in zip(table.rows, columns["type"], caseloads, strict=True):
        if row not in table.faults and (not kind or math.isnan(caseload)):
            table.fault(row, f"it has no {'caseload' if kind else 'type'}")
    found: dict[str, Any] = {
        "names": columns["name"],
        "types": columns["type"],
        "caseloads": caseloads,
    }
    if "area" in columns:
        found["areas"] = areas = ["" if area == "#N/A" else area for area in columns["area"]]
        if nowhere := [row for (row, _), area in zip(table.rows, areas, strict=True) if not area]:
            warn(
                f"{table.origin}: there is no area in {listed_rows(nowhere)}, so an engagement with "
                "areas does not reach them."
            )
    if "engaged" in columns:
        found["engaged"] = yes_or_no(table, "engaged", columns["engaged"], blank=False)
    table.raise_faults()
    order = sorted(range(len(table.rows)), key=columns["name"].__getitem__)
    return {name: tuple(cells[i] for i in order) for name, cells in found.items()}


def read_provider_list(path: Path) -> list[str]:
    """Read the names in a file, which may be the `providers.csv` of a plan."""
    from tbabm.results.tables import unguarded  # slow to import, and seldom needed

    table = read_sheet(path, _header_with("name"), "a column headed name")
    drop_totals(table)
    names = table.columns(_COLUMNS)["name"]
    _check_names(table, names)
    table.raise_faults()
    return unguarded(names)
