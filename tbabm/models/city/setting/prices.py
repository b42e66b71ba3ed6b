"""Unit costs, and how health and time are valued."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tbabm.errors import suggest
from tbabm.inputs.section import Section
from tbabm.inputs.units import Factor, Money, Number, Share, Unit, Years

#: The keys of `Costs` that price something which a budget could pay for.
_PAYABLE = (
    "provider_engaged", "provider_year", "engaged_patient", "molecular_test", "smear_and_xray",
    "first_line_month", "second_line_multiple", "patient_support_month", "person_screened",
    "household_visit", "preventive_course", "food_contact", "campaign_year",
)  # fmt: skip


def _split(names: Any) -> Any:
    """Accept one text of names with commas between, as `--set` gives."""
    if not isinstance(names, str):
        return names
    return [name.strip() for name in names.strip("[]").split(",") if name.strip()]


class Costs(Section):
    #: The name or symbol of the currency that prices are in.
    currency: Annotated[str, Field(max_length=20)] = "US$"
    #: The exchange rate for the bundled prices, which are in US dollars. A price that you give is
    #: never converted.
    per_us_dollar: Annotated[Number, Field(gt=0, le=1e9), Unit("per US$")] | None = None
    #: Paid each time that a provider joins or rejoins during a run, but not for one who is engaged
    #: already.
    provider_engaged: Money
    #: Paid for each year that a provider is engaged, once however many engagements have them.
    provider_year: Money = 0
    #: The price of a molecular test, paid for each diagnosis offered with one, right or wrong.
    molecular_test: Money
    #: The price of a smear and X-ray, paid for each other diagnosis offered.
    smear_and_xray: Money
    #: The price of a month of first-line treatment.
    first_line_month: Money
    #: The price of a month of second line, in months of first line.
    second_line_multiple: Factor = 10
    #: Paid for each person screened or traced, where no `tests` are named. If left out, it is a
    #: smear and X-ray.
    person_screened: Money | None = None
    #: The price of a course of preventive treatment. If left out, it is three months of first line.
    preventive_course: Money | None = None
    #: Paid for each visit to a household, with the tests on top.
    household_visit: Money = 0
    #: Paid for each contact who is fed.
    food_contact: Money = 0
    #: Paid for each patient, with TB or not, who is notified by a provider whom the scenario
    #: engages and the history does not. It covers field staff and the incentive.
    engaged_patient: Money = 0
    #: Paid for each month of treatment of a notified patient, with TB or not. All on second line
    #: count as notified.
    patient_support_month: Money = 0
    #: The price of a year's campaign in the whole city that cuts the patient delay by a tenth.
    #: `demand` pays in proportion to its `delay_cut`.
    campaign_year: Money = 0
    #: The prices that another budget pays, as keys of this group or names of tests. They count in
    #: `cost`, but not in `spending`.
    paid_elsewhere: Annotated[tuple[str, ...], BeforeValidator(_split), Unit("prices")] = ()
    #: What a month with symptoms or on treatment costs a household. It is reported apart, and is in
    #: no total.
    patient_month: Money = 0
    #: A death from TB loses the years left until this age.
    reference_age: Years = 70
    #: The disability weight of all time ill with TB, treatment included.
    disability_weight: Share = 0.333
    #: The disability weight of a person without TB during a needless course of treatment.
    false_treatment_weight: Share = 0.05
    #: The rate at which costs and DALYs are discounted to the run's first year.
    discount_rate: Annotated[Number, Field(ge=0, le=1), Unit("per year")] = 0.03


def price_keys(names: Iterable[str], tests: Iterable[str]) -> frozenset[str]:
    """The full keys of the prices that `costs.paid_elsewhere` names, in full or for short."""
    short = {name: f"tests.{name}.price" for name in tests}
    short |= {name: f"costs.{name}" for name in _PAYABLE}
    known = short | {form: k for k in short.values() for form in (k, k.removesuffix(".price"))}
    for name in names:
        if name not in known:
            raise ValueError(
                f"costs.paid_elsewhere: '{name}' is not a price that a budget pays. "
                + suggest(name, known if "." in name else short)
            )
    return frozenset(known[name] for name in names)
