"""Turning a city's notifications and other figures into calibration targets."""

from collections.abc import Iterator, Sequence
from typing import Any

from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.tables.cells import readings
from tbabm.inputs.tables.totals import is_total
from tbabm.methods.notifications.errors import PRIVATE, PUBLIC, TOTAL, Count, intervals
from tbabm.workbook.cell import Cell
from tbabm.workbook.city import City, this_year
from tbabm.workbook.layout import COLUMNS, OUTSIDE, PREVALENCE, RESISTANT
from tbabm.workbook.tabs import Tree, Workbook
from tbabm.workbook.trends import trend_events

_COUNTRY = "India"
_MEASURES = {"Public": PUBLIC, "Private": PRIVATE, "Total": TOTAL}
#: The model's private providers begin to notify in this year.
_EARLIEST = 2013
#: Notifications per 100,000. Beyond the first pair is a fault, and beyond the second a warning.
_POSSIBLE, _USUAL = (25, 2000), (50, 1000)
#: The national targets that a city keeps.
_KEPT = ("asymptomatic_share", "sought_care_share")
_SLUM_RATIO = "slum_prevalence_ratio"
_WIDE = {"dr_share": (0.045, 0.02, 0.1), "others_tested": (2500, 1000, 6000)}
#: The factor either way within which a city's own figure is taken to hold.
_RESISTANT_ERROR, _PREVALENCE_ERROR = 1.4, 1.25

Row = dict[str, Cell]


def _target(measure: str, year: int, figures: tuple[float, ...], source: str) -> dict[str, Any]:
    rounded = (float(f"{figure:.8g}") for figure in figures)
    named = dict(zip(("median", "low", "high"), rounded, strict=True))
    return {"measure": measure, "year": year, **named, "source": source}


def _count(cell: Cell) -> float | None:
    """Read a count of people. A small number with decimals is probably a rate, so it is a fault."""
    found = cell.amount() if cell.is_in("people a year") else None
    if found is not None and found % 1 and found < _POSSIBLE[1]:
        return cell.fault("is not a whole number. Give the count of people, not a rate or a share.")
    return found


def _counts(row: Row) -> dict[str, float] | None:
    """A year's `Public` and `Private`, or else its `Total`, less those from outside the city."""
    read = {name: _count(row[name]) for name in (*_MEASURES, OUTSIDE) if row[name]}
    counts = {name: count for name, count in read.items() if count is not None}
    if len(counts) < len(read):
        return None
    outside, total = counts.pop(OUTSIDE, 0), counts.pop("Total", None)
    blank = [name for name in ("Public", "Private") if name not in counts]
    if total is None and blank:
        return row[blank[0]].fault("Give both Public and Private, or Total.")
    parts = sum(counts.values())
    if total is not None and (parts > total + 0.5 or (not blank and parts < total - 0.5)):
        return row["Total"].fault(
            f"is not Public plus Private ({parts:,.0f}). Correct one of them."
        )
    total = parts if total is None else total
    if len(blank) == 1:
        counts[blank[0]] = total - parts
    if not counts.get("Public", total):
        return row["Public" if counts else "Total"].fault(
            "leaves the public sector with no patients. Give its count, or delete the row."
        )
    if outside >= total:
        return row[OUTSIDE].fault(
            f"leaves no residents among the {total:,.0f} notified. Give only those who live elsewhere."
        )
    return {name: n * (1 - outside / total) for name, n in (counts or {"Total": total}).items()}


def _year(cell: Cell, city: City) -> int | None:
    if not cell:
        return cell.fault("Give the year of these counts.")
    year = cell.year(1990, 2200)
    if year and year >= this_year():
        return cell.fault("is not yet over. Give whole years only, and delete this row.")
    if year and city.first_year and year >= city.first_year:
        return cell.fault(f"is not before the plan begins, in {city.first_year}. Raise First year.")
    return year


def _is_credible(cell: Cell, count: float, people: float) -> bool:
    """Whether the notification rate is possible. An unusual one gets a warning."""
    rate = count / people * 1e5
    found = f"the year's notifications {rate:,.0f} per 100,000, among {people:,.0f} people"
    if rate > _POSSIBLE[1]:
        cell.fault(f"makes {found}. No city has so many. Check the counts, and Population.")
    elif rate < _POSSIBLE[0]:
        cell.fault(f"makes {found}. Give the whole year's counts, not rates, and check Population.")
    elif not _USUAL[0] <= rate <= _USUAL[1]:
        cell.caution(f"this makes {found}, which is rare in India. Check it, and Population.")
    return _POSSIBLE[0] <= rate <= _POSSIBLE[1]


def _rates(book: Workbook, city: City) -> Iterator[tuple[Count, Cell]]:
    """Each count as a rate, with the cell that it rests on."""
    if not (tab := book.tab("Notifications")):
        return
    seen: dict[int, int] = {}
    faults = len(book.faults)
    for row in tab.rows(*COLUMNS["Notifications"]):
        first, *rest = row.values()
        if is_total(first.text) or (not first and first.row in tab.sheet.marks.sum_rows):
            first.caution("this row sums up the years, so it is not read.")
            continue
        if readings(first.text)[0] is not None and not any(rest):
            continue  # a year for which there are no figures
        if first and tab.is_remark(first, *rest):
            continue
        texts = [cell.text for cell in rest]
        merged = [cell for cell in rest if cell and texts.count(cell.text) > 1]
        if merged and first.row in tab.sheet.spread:
            merged[0].fault("is merged across columns. Unmerge it, and give a sum under Total.")
            continue
        year, counts = _year(first, city), _counts(row)
        if year and year < _EARLIEST:
            first.caution(f"years before {_EARLIEST}, when private reporting began, are not used.")
        elif year and seen.setdefault(year, first.row) != first.row:
            first.fault(f"is already in row {seen[year]}. Give one row for each year.")
        elif year and counts and (people := city.people_in(year)):
            if not _is_credible(row["Total"] or row["Public"], sum(counts.values()), people):
                continue
            for name, count in counts.items():
                cell = row[name] or row["Total"]
                if count:
                    rate = float(f"{count / people * 1e5:.8g}")
                    yield Count(_MEASURES[name], year, rate, round(people)), cell
                else:
                    cell.caution("no private notifications cannot be fitted, so only Public is.")
    if not seen and len(book.faults) == faults:
        book.faults.append(
            f"{tab.title}: there are no counts. Give at least one year, from {_EARLIEST} on."
        )


def _surveyed(city: City, last_year: int | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the targets from the city's own share of resistance and prevalence survey."""
    if (cell := city.given(RESISTANT)) and (share := cell.share(0, 0.4)) is not None:
        if share < 0.002:
            cell.fault("is less than any city has. Give at least 0.2%, or leave it blank.")
        elif last_year:
            figures = share, share / _RESISTANT_ERROR, share * _RESISTANT_ERROR
            yield "dr_share", _target("dr_share", last_year, figures, cell.source)
    level, when = city.given(PREVALENCE), city.given("Prevalence year")
    rate, year = level and level.amount(), when and when.year(2000, this_year())
    if level and not when:
        level.fault("needs the survey's year. Fill in Prevalence year.")
    if when and not level:
        when.fault(f"has no figure. Fill in {PREVALENCE}, or delete it.")
    if level and isinstance(rate, float):
        if not 20 <= rate <= 3000:
            level.fault(
                "is not credible. Give a rate from 20 to 3,000, not a count or a percentage."
            )
        elif isinstance(year, int):
            figures = rate, rate / _PREVALENCE_ERROR, rate * _PREVALENCE_ERROR
            yield (
                "untreated_prevalence",
                _target("untreated_prevalence", year, figures, level.source),
            )


def borrowed_targets(base: Setting) -> Tree:
    """The national targets that a city keeps, unless it has figures of its own."""
    kept = [name for name in (*_KEPT, _SLUM_RATIO) if name in base.targets]
    targets = {name: base.targets[name].model_dump() for name in kept}
    for name, figures in _WIDE.items():
        source = "Choice: a wide range for a city in India"
        targets[name] = _target(name, base.targets[name].year, figures, source)
    return {name: target | {"borrowed_from": _COUNTRY} for name, target in targets.items()}


def series_targets(counts: Sequence[Count], sources: Sequence[str]) -> Tree:
    """A target for each count, in order. Each interval depends on the whole series."""
    return {
        f"{c.measure}_{c.year}": _target(c.measure, c.year, (c.rate, *ends), source)
        | {"people": c.people}
        for c, ends, source in zip(counts, intervals(counts), sources, strict=True)
    }


def read_targets(book: Workbook, city: City, base: Setting) -> tuple[Tree, Tree]:
    """Two layers: one removes the national targets, and one gives the city's, and its trends."""
    targets = borrowed_targets(base)
    if city.slum_share == 0:
        targets.pop(_SLUM_RATIO, None)
    rates = sorted(_rates(book, city), key=lambda each: (each[0].year, each[0].measure == PRIVATE))
    sources = [f"{FROM_WORKBOOK}, {cell.address}" for _, cell in rates]
    targets |= series_targets([count for count, _ in rates], sources)
    last_year = rates[-1][0].year if rates else None
    targets |= _surveyed(city, last_year)
    trends = trend_events(base, last_year) if last_year else {}
    return {"targets": dict.fromkeys(base.targets, False)}, {"targets": targets} | trends
