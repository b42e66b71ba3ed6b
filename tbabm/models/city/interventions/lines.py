"""One line of a programme's bill: an item, how much of it is used each year, and its price."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from tbabm.numerics.curve import Floats, Yearly

#: Gives the value of a key of the setting, as a replicate has drawn it.
Values = Callable[[str], Any]
#: Gives a yearly quantity, from the amounts that an engine has counted and the drawn values.
Amount = Callable[[Yearly, Values], Floats | float]
#: The groups into which spending is split.
Part = Literal["providers", "running", "outreach", "tests", "drugs", "support"]
#: The option of a line that cannot be shared out among the options.
ALL = "All"


class Line(NamedTuple):
    #: A name of the default menu, such as `fq` or `food`, another kind of intervention, or `ALL`.
    option: str
    item: str
    unit: str
    quantity: Amount
    #: The key of its price in the setting. With none, `times` is the whole price.
    price: str | None
    part: Part
    #: One unit costs so many times that price, as a course costs several months.
    times: float = 1.0
    #: True of the tests and drugs that patients buy from providers who are not engaged.
    patients_pay: bool = False

    def unit_cost(self, value: Values) -> float:
        return self.times * (_price(self.price, value) if self.price else 1.0)


def _price(key: str, value: Values) -> float:
    """The money that a key stands for. Some prices follow from others."""
    own = value(key)
    if key == "costs.second_line_multiple":
        return own * value("costs.first_line_month")
    if key == "costs.preventive_course" and own is None:
        return 3 * value("costs.first_line_month")
    if key == "costs.person_screened" and own is None:
        return value("costs.smear_and_xray")
    return own


def counted(name: str) -> Amount:
    """The quantity that an engine counts under this name. It may leave out a count of nothing."""
    return lambda used, value: used.get(name, 0.0)
