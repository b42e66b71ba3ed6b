"""The sheets `Costs` and `Advanced`."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import permutations

from tbabm.errors import warn
from tbabm.inputs.amounts import money
from tbabm.inputs.files.labels import header_key, spellings
from tbabm.inputs.settings.parameters import Parameter, parameters
from tbabm.models.city.setting import CitySetting
from tbabm.workbook.cell import Cell
from tbabm.workbook.city import City
from tbabm.workbook.layout import (
    CITY,
    CLINIC_TEST,
    COLUMNS,
    COSTS,
    FIRST_LINE,
    HOUSEHOLD_COST,
    MODEL,
    OUTREACH_TEST,
    PAID,
    SECOND_LINE,
    VISIT,
)
from tbabm.workbook.tabs import Tab, Tree, Workbook

#: A cost that is this many times the bundled one, or as small, may be in another currency.
_SUSPICIOUS_RATIO = 20
#: A larger multiple for second line is probably a sum of money.
_LARGEST_MULTIPLE = 200
#: The units that may be written as percentages.
_PERCENT_UNITS = {
    "share": "share or %",
    "factor": "factor or %",
    "per year": "per year, or % a year",
}


def _value_with_range(row: Mapping[str, Cell], read: Callable[[Cell], float | None]) -> Tree | None:
    """Read a row's `Value`, with a centred prior from `Low` to `High` if those are given."""
    cells = [row[name] for name in ("Value", "Low", "High")]
    cells[0].check_blank("0")
    value, low, high = found = [read(cell) for cell in cells]
    if not any(cells) or any(cell and x is None for cell, x in zip(cells, found, strict=True)):
        return None
    if value is None:
        return cells[0].fault("Low and High need a value between them. Give it.")
    if low is None and high is None:
        return cells[0].noted(value)
    if low is None or high is None:
        return cells[1 if low is None else 2].fault("Give both Low and High, or neither.")
    if not low <= value <= high:
        return cells[0].fault(
            f"is not between Low and High ({low:g} and {high:g}). Check all three."
        )
    return cells[0].noted(
        value, **({"range": [low, high], "prior": "centred"} if low < high else {})
    )


def _warn_if_far(cell: Cell, given: float, usual: float, city: City) -> None:
    if given and usual and not 1 / _SUSPICIOUS_RATIO < given / usual < _SUSPICIOUS_RATIO:
        cell.caution(
            f"{cell.label} is {money(given, city.currency)}, where the bundled cost is "
            f"{money(usual, city.currency)}. Check its currency and unit."
        )


def _multiple(cell: Cell) -> float | None:
    """Read the price of second line, which is a multiple of that of first line."""
    found = cell.number() if cell.is_in(COSTS[SECOND_LINE].unit) else None
    if found is None or 1 <= found <= _LARGEST_MULTIPLE:
        return found
    return cell.fault(
        f"is not from 1 to {_LARGEST_MULTIPLE}. Divide the price of a month of second line by "
        "that of first line, and give the result."
    )


def _read_payers(rows: Mapping[str, Mapping[str, Cell]]) -> Tree:
    """Read the column `Paid from this budget`."""
    cells = {name: row[PAID] for name, row in rows.items()}
    for cell in cells.values():
        cell.check_blank("no")
    paid = {name: cell.answer() for name, cell in cells.items()}
    if paid.pop(HOUSEHOLD_COST, None):
        cells[HOUSEHOLD_COST].fault("it never is, as households bear it. Leave it blank.")
    for one, other in (*permutations((CLINIC_TEST, OUTREACH_TEST)), (FIRST_LINE, SECOND_LINE)):
        if paid.get(one) is False and paid.get(other) is None:
            cells[one].caution(
                f"'{one}' is not paid from this budget, but '{other}' still is. Say yes or no in "
                "that row too, and add the row if it is missing."
            )
    if not (others := [name for name in COSTS if paid.get(name) is False]):
        return {}
    return {"costs.paid_elsewhere": cells[others[0]].noted([COSTS[name].key for name in others])}


def read_costs(book: Workbook, city: City, base: CitySetting) -> Tree:
    if not (tab := book.tab("Costs")):
        return {}
    known = spellings(
        {
            name: f"{item.key}, {item.key.removeprefix('costs.')}, {item.also or name}"
            for name, item in COSTS.items()
        }
    )
    rows, tree = tab.items(known, *COLUMNS["Costs"]), {}
    for name, row in rows.items():
        item = COSTS[name]
        read = _multiple if name == SECOND_LINE else partial(city.money, unit=item.unit, tab=tab)
        if given := _value_with_range(row, read):
            tree[item.key] = given
            if item.kind == "money":
                usual = (base[item.key] or 0) * (city.per_dollar or 0)
                _warn_if_far(row["Value"], given["value"], usual, city)
    if COSTS[VISIT].key in tree and not base.has_household_care:
        rows[VISIT]["Value"].fault(
            f"has no use in {city.model}. Delete it, or leave {MODEL} blank."
        )
    return tree | _read_payers(rows)


def warn_of_two_test_prices(
    book: Workbook, setting: CitySetting, addresses: Mapping[str, str]
) -> None:
    """Warn if only one of the two prices of a molecular test is given, as neither follows the other."""
    for one, other in permutations((CLINIC_TEST, OUTREACH_TEST)):
        given, left = COSTS[one].key, COSTS[other].key
        if given in addresses and left not in addresses and not book.faults:
            prices = [money(setting[key], setting["costs.currency"]) for key in (given, left)]
            if prices[0] != prices[1]:
                warn(
                    f"{book.path}, {addresses[given]}: '{one}' is {prices[0]}, but '{other}' keeps "
                    f"its bundled price of {prices[1]}. Give that too, on the sheet Costs."
                )


def _parameter_value(cell: Cell, parameter: Parameter, city: City, tab: Tab) -> float | None:
    """Read a cell as a value of `parameter`, and check its unit and bounds."""
    if parameter.unit == "money":
        unit = next((item.unit for item in COSTS.values() if item.key == parameter.key), "money")
        return city.money(cell, unit, tab)
    if not cell.is_in(_PERCENT_UNITS.get(parameter.unit, parameter.unit)):
        return None
    if parameter.unit == "share":
        return cell.share()
    found = cell.amount() if parameter.unit == "people" else cell.number()
    if found is None:
        return None
    if "%" in cell.text and parameter.unit not in _PERCENT_UNITS:
        return cell.fault(f"is a percentage. Give it in the key's unit: {parameter.unit}.")
    low, high = parameter.allowed or (found, found)
    if not low <= found <= high:
        return cell.fault(f"is not allowed. Give {low:g} to {high:g} ({parameter.unit}).")
    return int(found) if found.is_integer() else found


def read_advanced(
    book: Workbook, setting: CitySetting, city: City, elsewhere: Mapping[str, str]
) -> Tree:
    """Read the sheet `Advanced`.

    It takes only numbers, so a workbook can never name a file. `elsewhere` gives the address of
    each key that another sheet has set.
    """
    if not (tab := book.tab("Advanced")):
        return {}
    every = {p.key: p for p in parameters(setting)}
    numeric = {
        key: p
        for key, p in every.items()
        if (type(p.value) in (int, float) or (p.value is None and p.allowed))
        and not key.startswith("targets.")
    }
    tree, on_city = {}, {item.key: name for name, item in CITY.items()}
    for key, row in tab.items(
        {header_key(key): key for key in every}, *COLUMNS["Advanced"]
    ).items():
        if not any(list(row.values())[1:]):
            row["Value"].fault("Give a number, or delete the row.")
        elif key not in numeric:
            row["Value"].fault(
                "cannot be set here, as this sheet takes only the setting's plain numbers. Use a "
                "TOML file that extends the workbook."
            )
        elif key in elsewhere:
            row["Value"].fault(f"is also given in {elsewhere[key]}. Keep one.")
        elif key in on_city:
            row["Value"].fault(
                f"belongs on the sheet City, as {on_city[key]}, since other figures are worked out from it. Move it there."
            )
        elif given := _value_with_range(
            row, partial(_parameter_value, parameter=numeric[key], city=city, tab=tab)
        ):
            tree[key] = given
            if numeric[key].unit == "money":
                _warn_if_far(row["Value"], given["value"], numeric[key].value or 0, city)
    return tree
