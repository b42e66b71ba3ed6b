"""Whether the unit that a workbook shows for a figure is the one in which tbabm reads it.

Nothing is converted. A figure in another unit is refused, as the unit may be the mistake.
"""

import re

from tbabm.inputs.amounts import is_rupees
from tbabm.inputs.unit_words import read_unit
from tbabm.models.city.setting.currency import is_dollars

#: What a figure may be said to count, or to be for, with no change to its meaning.
_NOUNS = {
    "people", "person", "population", "resident", "patient", "case", "head", "household", "family",
    "provider", "doctor", "clinic", "visit", "test", "cartridge", "sample", "x", "ray", "xray", "film",
    "screened", "tested", "notified", "notification", "engaged", "recruited", "private", "tb", "new",
    "no", "number", "count", "unit", "amount", "currency", "cost", "price", "rate", "share", "once",
    "time", "off", "fraction", "proportion", "factor", "ratio", "only", "value", "figure", "व्यक्ति",
    "money", "contact",
}  # fmt: skip


def is_unit(text: str) -> bool:
    """Whether a note is nothing but a unit, as "per year" is."""
    unit = read_unit(text)
    says_something = unit.scale or unit.currency or unit.period or unit.percent or unit.per > 1
    return bool(says_something) and all(w.removesuffix("s") in _NOUNS for w in unit.others)


def _is_another(sign: str, currency: str) -> bool:
    """Whether a currency sign contradicts the workbook's currency."""
    if is_rupees(sign) or sign == "रुपये":
        return not (is_rupees(currency) or (sign == "rs" and currency in ("NPR", "PKR", "LKR")))
    if is_dollars(sign):
        return not (is_dollars(currency) or (sign == "$" and re.fullmatch("[A-Z]{2}D", currency)))
    return is_rupees(currency) or is_dollars(currency)


def mismatch(stated: str, wanted: str, figure: str, currency: str | None) -> str | None:
    """How to fix a `figure` whose `stated` unit is not the `wanted` one, or None if it is.

    `currency` is None if the figure is not money.
    """
    if stated.casefold() == wanted.casefold():
        return None
    unit, usual = read_unit(stated), read_unit(wanted)
    if currency and unit.currency and _is_another(unit.currency, currency):
        return f"The currency is {currency}. Fill in or correct Currency, or give it in {currency}."
    if unit.scale and not read_unit(figure).scale:
        return "Write the figure in full, such as 9000 or 9 thousand, and delete that unit."
    known = _NOUNS | usual.others | {(currency or "").casefold()}
    # "Per patient" is a whole course, where the price is for a month.
    lacks_period = currency and usual.period and not unit.period and unit.others - {"currency"}
    if (
        unit.period not in ("", usual.period)
        or unit.per not in (1, usual.per)
        or (unit.percent and not usual.percent)
        or any(word not in known and word.removesuffix("s") not in known for word in unit.others)
        or lacks_period
    ):
        return f"Its unit must be '{wanted}'. Convert the figure if need be, and write that."
    return None
