"""The sheet `Options`: what a plan may include."""

from typing import NamedTuple

from tbabm.inputs.files.labels import header_key, spellings
from tbabm.inputs.provider_words import DESCRIPTIONS, PROVIDERS
from tbabm.models.city.setting import CitySetting
from tbabm.workbook.cell import Cell
from tbabm.workbook.city import City
from tbabm.workbook.layout import CAMPAIGN, COLUMNS, MODEL, MODELS, OPTIONS, SLUMS
from tbabm.workbook.tabs import Tree, Workbook


class _Choice(NamedTuple):
    """What one row says. A value is None if its cell is blank or faulty."""

    cells: dict[str, Cell]
    allowed: bool | None
    at_most: float | None
    acceptance: float | None

    @property
    def refusal(self) -> Cell | None:
        """The cell that rules the option out, if any."""
        if self.allowed is False:
            return self.cells["Allowed"]
        return self.cells["At most"] if self.at_most == 0 else None

    @property
    def request(self) -> Cell | None:
        """The cell that asks for the option, if any. A blank row takes it only if it is possible."""
        if self.refusal or not (self.allowed or self.at_most):
            return None
        return self.cells["Allowed" if self.allowed else "At most"]

    def keys(self, name: str) -> Tree:
        values = {"Allowed": self.allowed, "At most": self.at_most, "Acceptance": self.acceptance}
        return {
            f"plan.items.{name}.{header_key(column)}": self.cells[column].noted(value)
            for column, value in values.items()
            if value is not None
        }


def _read_row(name: str, row: dict[str, Cell]) -> _Choice:
    _, allowed, at_most, acceptance = row.values()
    allowed.check_blank("no")
    answer, accepting = allowed.answer(), None
    at_most.check_blank("0%")
    most = at_most.share() if at_most.is_in("% a year" if "screening" in name else "%") else None
    if name in DESCRIPTIONS:
        acceptance.check_blank("0%")
        accepting = acceptance.share() if acceptance.is_in("%") else None
    elif acceptance:
        acceptance.fault(
            "has no use here. Give the share who take part as At most, and delete this."
        )
    return _Choice(row, answer, most, accepting)


def _impossible(setting: CitySetting, city: City, choices: dict[str, _Choice]) -> dict[str, str]:
    """For each option that the city cannot have, why not and how to get it."""
    found = {}
    earlier = f"{MODEL} is {city.model}. On the sheet City, leave {MODEL} blank"
    if "slum" not in setting.groups:
        no_slums = f"{SLUMS} is 0. On the sheet City, correct it"
        found["slum_screening"] = no_slums if city.model == MODELS[0] else earlier
    if not setting.has_household_care:
        never = "the sheet Advanced leaves no time between infection and illness. Correct that"
        cause = never if city.model == MODELS[0] else earlier
        found |= dict.fromkeys(("household_visits", "preventive_treatment", "food"), cause)
    elif (visits := choices.get("household_visits")) and visits.refusal:
        found["preventive_treatment"] = (
            f"it is given at household visits, and {visits.refusal.address} rules those out. "
            "Allow them"
        )
    if not setting["costs.campaign_year"]:
        found["demand"] = f"it has no price. On the sheet Costs, fill in '{CAMPAIGN}'"
    return found


def _check_against(both: _Choice, one: _Choice) -> None:
    """Record a fault if the row for one kind of screening contradicts the row for both."""
    pairs = [(one.request, both.refusal), (one.refusal, both.request)]
    if one.request and both.request and one.at_most and both.at_most not in (None, one.at_most):
        pairs.append((one.cells["At most"], both.cells["At most"]))
    for cell, other in pairs:
        if cell and other:
            cell.fault(
                f"contradicts '{other.text}' in {other.address}, as that row covers both kinds of "
                "active case finding. Empty one of the two rows."
            )


def read_options(book: Workbook, setting: CitySetting, city: City) -> Tree:
    if not (tab := book.tab("Options")):
        return {}
    names = {option.label: name for name, option in OPTIONS.items()}
    known = {key: OPTIONS[kind].label for key, kind in PROVIDERS.items() if kind in OPTIONS}
    known |= spellings({o.label: f"{name}, {o.also or name}" for name, o in OPTIONS.items()})
    rows = tab.items(known, *COLUMNS["Options"])
    choices = {names[label]: _read_row(names[label], row) for label, row in rows.items()}
    impossible = _impossible(setting, city, choices)
    tree: Tree = {}
    for name, choice in choices.items():
        if name in impossible:
            if choice.request:
                choice.request.fault(f"cannot be, as {impossible[name]}, or empty this row.")
        elif name in DESCRIPTIONS and name not in setting.private:
            if choice.keys(name):
                choice.cells["Option"].caution(
                    f"no surveyed patient saw {DESCRIPTIONS[name]}, so this row is not used."
                )
        else:
            if name.endswith("_screening") and "screening" in choices:
                _check_against(choices["screening"], choice)
            tree |= choice.keys(name)
    return tree
