"""Individual providers: how unequal their caseloads are, or a user's own roster."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from tbabm.errors import warn
from tbabm.inputs.files.cells import numbers, yes_or_no
from tbabm.inputs.files.sheets import Sheet, header_key, listed_rows, read_sheet
from tbabm.inputs.section import Section
from tbabm.inputs.units import Number, Unit
from tbabm.models.city.setting.provider_words import PROVIDERS

_COLUMNS = {
    "name": "name", "provider": "name", "provider_name": "name", "provider_id": "name",
    "type": "type", "provider_type": "type", "caseload": "caseload",
}  # fmt: skip
_OPTIONAL = {"area": "area", "engaged": "engaged", "already_engaged": "engaged"}


class Roster(Section):
    WHOLE = True
    names: tuple[str, ...]
    types: tuple[str, ...]
    #: In any unit. They count only against others of the same type.
    caseloads: tuple[Annotated[Number, Field(ge=0)], ...]
    areas: tuple[str, ...] | None = None
    #: Whom the history's engagement has already reached.
    engaged: tuple[bool, ...] | None = None

    def __str__(self) -> str:
        return f"{len(self.names):,} providers"

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if not len(set(self.names)) == len(self.names) == len(self.types) == len(self.caseloads):
            raise ValueError("each provider needs a name of their own, a type and a caseload.")
        if any(given and len(given) != len(self.names) for given in (self.areas, self.engaged)):
            raise ValueError("areas and engaged each need one entry for every provider.")
        return self

    def members(self, kind: str) -> list[int]:
        """The rows of this type, however it is spelt, from the busiest down."""
        spellings = {
            s
            for s in set(self.types)
            if header_key(kind) in (header_key(s), PROVIDERS.get(header_key(s)))
        }
        rows = [i for i, spelling in enumerate(self.types) if spelling in spellings]
        return sorted(rows, key=lambda i: -self.caseloads[i])


class Workforce(Section):
    #: The standard deviation of the logarithm of caseloads within a type. 0 makes them equal.
    caseload_skew: Annotated[Number, Field(ge=0, le=4), Unit("shape")] = 1.5
    roster: Roster | None = None


def _named(sheet: Sheet, names: list[str]) -> None:
    first: dict[str, int] = {}
    for (row, _), name in zip(sheet.rows, names, strict=True):
        if not name:
            sheet.fault(row, "it has no name")
        elif first.setdefault(name, row) != row:
            sheet.fault(row, f"'{name}' is already in row {first[name]}")


def _has(*needed: str) -> Any:
    return lambda row: set(needed) <= {_COLUMNS.get(header_key(cell)) for cell in row}


def read_roster(path: Path, sheet: str | None = None) -> dict[str, Any]:
    table = read_sheet(
        path, _has("name", "type"), "name, type and, if known, caseload", sheet=sheet
    )
    return roster_from(table)


def roster_from(table: Sheet) -> dict[str, Any]:
    places = [key for key in ("area", "ward", "zone") if key in map(header_key, table.header)]
    if places[1:] and places[0] != "area":
        warn(f"{table.origin}: areas are taken from the ward column. To use zone, head it area.")
    columns = table.columns(_COLUMNS | _OPTIONAL | dict.fromkeys(places[:1], "area"))
    _named(table, columns["name"])
    if "caseload" not in columns:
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
        found["areas"] = areas = columns["area"]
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
    table = read_sheet(path, _has("name"), "a column headed name")
    names = table.columns(_COLUMNS)["name"]
    _named(table, names)
    table.raise_faults()
    return names
