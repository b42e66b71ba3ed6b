"""The sheet `City`: its people, years and money."""

import datetime
import re
from dataclasses import dataclass, field

from tbabm.inputs.amounts import is_rupees, money
from tbabm.inputs.files.labels import header_key, spellings
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.unit_words import read_unit
from tbabm.models.city.setting.currency import is_dollars
from tbabm.workbook.cell import Cell
from tbabm.workbook.layout import (
    BUDGET,
    CITY,
    DIED,
    ENGAGED,
    FINANCIAL_YEAR,
    MODEL,
    MODELS,
    RATE,
    REQUIRED,
    SLUMS,
)
from tbabm.workbook.tabs import Tab, Tree, Workbook

COVERAGE = "history.events.engagement.coverage"
SLUM_SHARE, FATALITY = "groups.slum.share", "treatment.fatality"
#: The ends of the prior on deaths on treatment, as multiples of its centre. The bundled range is
#: as wide.
_FATALITY_SPREAD = (0.6, 1.6)
_PEOPLE = (20_000, 500_000_000)
#: The events of the setting's history have all begun by the first of these years.
_FIRST_YEARS = (2022, 2100)
_LONGEST_PLAN = 50
_FIRST_MONTHS = spellings(
    {
        "January": "jan, jan-dec, jan to dec, january-december, january to december, calendar year, जनवरी",
        "April": "apr, apr-mar, apr to mar, april-march, april to march, 1 april, अप्रैल",
    }
)
_RUPEES_PER_DOLLAR = (30, 300)
#: Less than this was probably meant in lakh, crore or millions.
_LEAST_BUDGET_DOLLARS = 100
_LAKH = re.compile(r"la[kc]|cr|\d ?l\b|लाख|करोड", re.IGNORECASE)


def this_year() -> int:
    return datetime.date.today().year


@dataclass
class City:
    """The values from the sheet `City` that other sheets need. A faulty value is None."""

    cells: dict[str, Cell]
    growth: float
    first_year: int | None
    population: float | None = None
    population_year: int | None = None
    currency: str = "US$"
    per_dollar: float | None = 1
    model: str = MODELS[0]
    #: None if it is not given.
    slum_share: float | None = None
    tree: Tree = field(default_factory=dict)

    def people_in(self, year: int | None) -> float | None:
        """Return the population in `year`, by compound growth, or None if it cannot be known."""
        if not (year and self.population and self.population_year):
            return None
        return self.population * (1 + self.growth) ** (year - self.population_year)

    def given(self, item: str) -> Cell | None:
        """Return an item's cell, or None if it is absent or blank."""
        return self.cells.get(item) or None

    def money(self, cell: Cell, unit: str, tab: Tab) -> float | None:
        """Read a sum of money. It is a fault if `tab` shows that it is in another currency."""
        if not (cell and cell.is_in(unit, self.currency)):
            return None
        if not self.given("Currency"):
            # The template gives each bundled price in both currencies.
            signs = (read_unit(text).currency for _, text in tab.texts() if "(US$" not in text)
            if _LAKH.search(cell.text) or any(map(is_rupees, signs)):
                return cell.fault(
                    f"would be taken as US dollars, though the sheet speaks of rupees. Fill in "
                    f"Currency, and {RATE} if it is INR."
                )
        return cell.amount(self.currency)


def _read_population(city: City) -> None:
    if cell := city.given("Growth rate"):
        city.growth = cell.share(-0.05, 0.08) or 0
        city.tree["population.growth_rate"] = cell.noted(max(city.growth, 0))
        if city.growth < 0:
            cell.caution(
                "the model's city cannot shrink, so it keeps its size from the first year."
            )
    if cell := city.given("Population year"):
        city.population_year = cell.year(1990, this_year() + 15)
    if (cell := city.given("Population")) and (count := cell.amount()) is not None:
        if count < _PEOPLE[0]:
            cell.fault(
                f"is under {_PEOPLE[0]:,} people. If it is in lakhs or thousands, write it in "
                "full, as 2400000, or as 24 lakh."
            )
        elif count > _PEOPLE[1]:
            cell.fault("is more than any city or state has. Count its digits.")
        else:
            city.population = count
            if size := city.people_in(city.first_year):
                is_plain = cell.text.replace(".", "").isdecimal()
                people = f"{count:,.0f}" if is_plain else " ".join(cell.text.split())
                given = f"{people} in {city.population_year}"
                city.tree["population.size"] = cell.noted(round(size), as_given=given)


def _read_years(city: City) -> None:
    if cell := city.given("First year"):
        city.first_year = cell.year(*_FIRST_YEARS)
        city.tree["history.end"] = cell.noted(city.first_year)
    if cell := city.given("Last year"):
        first = city.first_year or _FIRST_YEARS[0]
        city.tree["run.end"] = cell.noted(cell.year(first, first + _LONGEST_PLAN))
    if cell := city.given(FINANCIAL_YEAR):
        if month := _FIRST_MONTHS.get(header_key(cell.text)):
            city.tree[CITY[FINANCIAL_YEAR].key] = cell.noted(month)
        else:
            cell.fault("is not a month in which a financial year begins. Choose January or April.")


def _read_currency(city: City) -> None:
    named, rate = city.given("Currency"), city.given(RATE)
    if named and not is_dollars(named.text):
        if len(named.text) > 20 or any(map(str.isdigit, named.text)):
            named.fault("is not a currency. Write its code, such as INR.")
        city.currency = "INR" if is_rupees(named.text) else named.text
        city.tree["costs.currency"] = named.noted(city.currency)
        city.per_dollar = rate.amount(city.currency) if rate else None
        low, high = _RUPEES_PER_DOLLAR if city.currency == "INR" else (1e-3, 1e9)
        if not rate:
            named.fault(f"needs its exchange rate. Fill in {RATE}.")
        elif city.per_dollar is not None and not low <= city.per_dollar <= high:
            city.per_dollar = rate.fault(
                f"is not credible. Give the {city.currency} that US$1 buys."
            )
        else:
            city.tree["costs.per_us_dollar"] = rate.noted(city.per_dollar)
    elif rate and rate.amount("INR") not in (None, 1):
        rate.fault("has no use while the currency is US dollars. Fill in Currency, or delete it.")


def _read_budget(city: City, cell: Cell, tab: Tab) -> None:
    if (amount := city.money(cell, CITY[BUDGET].unit, tab)) is not None:
        if amount < _LEAST_BUDGET_DOLLARS * (city.per_dollar or 1):
            cell.fault(
                f"is only {money(amount, city.currency)}. Write it in full, or as 2 crore or 1.2M."
            )
        city.tree["plan.budget"] = cell.noted(amount)


def _read_model(city: City) -> None:
    """Read which model to extend, and the items that only the current one has."""
    if cell := city.given(MODEL):
        names = {header_key(n): name for name in MODELS for n in (name, name.partition("-")[2])}
        city.model = names.get(header_key(cell.text), city.model)
        if header_key(cell.text) not in names:
            cell.fault(f"is not a model. Choose {' or '.join(MODELS)}.")
    slums, died = city.given(SLUMS), city.given(DIED)
    if city.model != MODELS[0]:
        for cell in (cell for cell in (slums, died) if cell and cell.share()):
            cell.fault(f"has no use in {city.model}. Delete it, or leave {MODEL} blank.")
        return
    if slums:
        city.slum_share = slums.share(0, 0.9)
        if city.slum_share:
            city.tree[SLUM_SHARE] = slums.noted(city.slum_share)
    if died and (share := died.share(0, 0.3)) is not None:
        ends = [round(share * factor, 12) for factor in _FATALITY_SPREAD]
        prior = {"range": ends, "prior": "centred"} if share else {}
        city.tree[FATALITY] = died.noted(share, **prior)


def read_city(book: Workbook, base: Setting) -> City:
    city = City({}, base["population.growth_rate"], base.years[0])
    if not (tab := book.tab("City")):
        return city
    known = spellings({name: item.also or name for name, item in CITY.items()})
    city.cells = {name: row["Value"] for name, row in tab.items(known, "Item", "Value").items()}
    for name in REQUIRED:
        if name not in city.cells:
            book.faults.append(f"{tab.title}: there is no row for {name}. Add one.")
        elif not city.cells[name]:
            city.cells[name].fault("Fill it in.")
    for name, value in city.cells.items():
        if CITY[name].default:
            value.check_blank("0%" if CITY[name].kind == "share" else None)
        if CITY[name].kind in ("count", "share"):
            value.is_in(CITY[name].unit)
    if cell := city.given("Name"):
        city.tree["name"] = cell.noted(" ".join(cell.text.split()))
        if len(cell.text) > 100:
            cell.fault("is too long for a title. Keep it to 100 letters.")
    _read_years(city)
    _read_population(city)
    _read_currency(city)
    _read_model(city)
    if cell := city.given(BUDGET):
        _read_budget(city, cell, tab)
    if cell := city.given(ENGAGED):
        city.tree[COVERAGE] = cell.noted(cell.share())
    choices = CITY["Pathway like"].choices
    if (cell := city.given("Pathway like")) and header_key(cell.text) not in choices:
        del city.cells["Pathway like"]
        cell.fault(f"is not a bundled pathway. Choose {' or '.join(choices)}.")
    return city
