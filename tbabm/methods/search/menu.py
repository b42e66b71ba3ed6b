"""A menu is a scenario with blanks (numbers to choose from a range) and optional items."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from tbabm.errors import InputError, suggest
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import build_intervention
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.setting import CitySetting
from tbabm.models.city.setting.groups import REST

#: How many values are first tried of a blank that changes the ODE's form, such as a date.
LEVELS = 5
MAX_BLANKS, MAX_FORMS = 12, 64
#: The keys of an engagement that say how many providers it approaches.
COUNTS = ("providers", "provider_share")


class Blank(NamedTuple):
    """A decision variable: the `key` of the item at position `item`, from `low` to `high`."""

    item: int
    key: str
    low: float
    high: float
    whole: bool
    #: True if the value can change without compiling the ODE again.
    open: bool

    @property
    def name(self) -> str:
        return f"intervention.{self.item}.{self.key}"


class Form(NamedTuple):
    """The discrete choices that fix the ODE's structure: which items, and values such as dates."""

    items: tuple[int, ...]
    fixed: tuple[tuple[Blank, float], ...] = ()


@dataclass(frozen=True)
class Menu:
    #: Each with its blanks at their highest.
    items: tuple[Intervention, ...]
    blanks: tuple[Blank, ...]
    optional: frozenset[int]
    #: The date at which the plan ends. Whoever it lists is approached before then.
    until: float = math.inf

    def for_plan(self, setting: CitySetting, until: float) -> "Menu":
        """Return the menu of a plan that ends at `until`, and approaches nobody with no patients."""
        items, counted = list(self.items), {b.item for b in self.blanks if b.key in COUNTS}
        for n, item in enumerate(items):
            if isinstance(item, Engagement) and item.order != "random" and n not in counted:
                useful = item.worth_approaching(setting)
                if len(item.queue(setting)) > useful:
                    items[n] = item.model_copy(update={"providers": useful, "provider_share": None})
        return replace(self, items=tuple(items), until=until)

    def forms(self) -> list[Form]:
        """List every combination of optional items and of levels of the blanks that are not open."""
        found = []
        choices = [[True, False] if n in self.optional else [True] for n in range(len(self.items))]
        for taken in product(*choices):
            items = tuple(n for n in range(len(self.items)) if taken[n])
            closed = [blank for blank in self.blanks if blank.item in items and not blank.open]
            for values in product(*(np.linspace(b.low, b.high, LEVELS).tolist() for b in closed)):
                found.append(Form(items, tuple(zip(closed, values, strict=True))))
        return found

    def open_in(self, form: Form) -> list[Blank]:
        return [blank for blank in self.blanks if blank.item in form.items and blank.open]

    def filled(self, form: Form, values: Mapping[Blank, float], start: float) -> list[Intervention]:
        """Build the form's interventions with these values. An open blank with none takes its
        highest.
        """
        given = dict(form.fixed) | dict(values)
        built = [
            build_intervention(
                {"start": start}
                | self.items[n].model_dump()
                | {b.key: round(v) if b.whole else float(v) for b, v in given.items()
                   if b.item == n and b in self.blanks},
                f"The menu, intervention {n + 1}", Path(), {},
            )
            for n in form.items
        ]  # fmt: skip
        return [self._in_time(item) for item in built]

    def _in_time(self, item: Intervention) -> Intervention:
        """Shorten a ramp that would still be approaching named providers when the plan ends."""
        if not isinstance(item, Engagement) or item.coverage is not None:
            return item
        years = min(self.until, item.end or math.inf) - item.start
        return (
            item.model_copy(update={"ramp_years": years}) if 0 < years < item.ramp_years else item
        )

    def naming(self, lists: Iterable[tuple[Blank, tuple[str, ...]]]) -> "Menu":
        """Return the menu with these providers named, in place of the blanks that counted them."""
        items, names = list(self.items), dict(lists)
        for blank, providers in names.items():
            items[blank.item] = cast(Engagement, items[blank.item]).naming(providers)
        blanks = tuple(blank for blank in self.blanks if blank not in names)
        return replace(self, items=tuple(items), blanks=blanks)

    def only(self, items: Sequence[int]) -> "Menu":
        """Return a menu with only these items."""
        blanks = tuple(b._replace(item=items.index(b.item)) for b in self.blanks if b.item in items)
        return Menu(tuple(self.items[n] for n in items), blanks, frozenset(), self.until)

    def at_random(self) -> "Menu":
        """Return the same menu, with providers approached in random order."""
        items = [
            i.model_copy(update={"order": "random"}) if hasattr(i, "order") else i
            for i in self.items
        ]
        return replace(self, items=tuple(items))

    def columns(self) -> dict[Blank | int, str]:
        """A name for each blank, and for each optional item."""
        labels = list(map(_label, self.items))
        labels = [
            f"{label}_{n + 1}" if labels.count(label) > 1 else label
            for n, label in enumerate(labels)
        ]
        names: dict[Blank | int, str] = {b: f"{labels[b.item]}.{b.key}" for b in self.blanks}
        return names | {n: f"{labels[n]}.included" for n in sorted(self.optional)}


def _label(item: Intervention) -> str:
    """Its types of provider; or its kind, after any groups, as in `slum_screening`."""
    groups = list(getattr(item, "groups", None) or ())
    words = [*(["other"] if REST in groups else groups), item.kind]
    return "_".join(getattr(item, "types", None) or words)


def _ends(given: Mapping[str, Any], place: str) -> tuple[Any, Any]:
    """Check a `{ between = [LOW, HIGH] }` table, and return its two numbers."""
    ends = given.get("between")
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2 and len(given) == 1
    if not (
        is_pair and ends and all(type(end) in (int, float) and math.isfinite(end) for end in ends)
    ):
        raise InputError(
            f"{place}: write a blank as {{ between = [LOW, HIGH] }}, with two numbers."
        )
    if ends[0] >= ends[1]:
        raise InputError(
            f"{place}: between {list(ends)} leaves no choice. Put the lower first, or give one number."
        )
    return ends[0], ends[1]


def build_menu(content: Mapping[str, Any], origin: str) -> Menu:
    """Check the content of a menu and build it. `origin` names it in error messages."""
    if unknown := sorted(content.keys() - {"description", "intervention"}):
        key = unknown[0]
        raise InputError(
            f"{origin}: unknown key '{key}'. {suggest(key, ['description', 'intervention'])}"
        )
    entries = content.get("intervention")
    if not (
        isinstance(entries, list | tuple)
        and entries
        and all(isinstance(e, Mapping) for e in entries)
    ):
        raise InputError(f"{origin}: a menu needs items. Begin each with [[intervention]].")
    items, blanks, optional = [], [], set()
    for n, given in enumerate(entries):
        place, entry = f"{origin}, intervention {n + 1}", dict(given)
        is_optional = entry.pop("optional", False)
        if not isinstance(is_optional, bool):
            raise InputError(f"{place}: optional cannot be {is_optional!r}. Give true or false.")
        ends = {
            key: _ends(table, f"{place}: {key}")
            for key, table in entry.items()
            if isinstance(table, Mapping) and "value" not in table
        }
        # Check the intervention at every corner of its ranges. The last has each blank at its
        # highest.
        for corner in product(*ends.values()):
            item = build_intervention(
                entry | dict(zip(ends, corner, strict=True)), place, Path(), {}
            )
        for key, (low, high) in ends.items():
            whole = type(getattr(item, key)) is int
            blanks.append(Blank(n, key, low, high, whole, item.is_open(key)))
        items.append(item)
        if is_optional:
            optional.add(n)
    if not (blanks or optional):
        raise InputError(
            f"{origin}: there is nothing to choose. Write a number as {{ between = [0, 1] }}, mark an "
            "item as optional = true, or give this scenario to tbabm run."
        )
    forms = 2 ** len(optional) * LEVELS ** sum(not blank.open for blank in blanks)
    if len(blanks) > MAX_BLANKS or forms > MAX_FORMS:
        raise InputError(
            f"{origin}: a menu may have {MAX_BLANKS} blanks and {MAX_FORMS} forms, and this has "
            f"{len(blanks)} and {forms:,}. Each optional item doubles the forms, and each blank date "
            f"or length multiplies them by {LEVELS}. Settle some."
        )
    return Menu(tuple(items), tuple(blanks), frozenset(optional))
