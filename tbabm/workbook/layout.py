"""The sheets, columns and items of a city's workbook. The template and the reader share them."""

from typing import NamedTuple

from tbabm.inputs.files.labels import spellings

#: The bundled settings that a workbook can extend. The first is the default.
MODELS = ("city-2027", "city-2026")
GUIDE = "Start here"
SHEETS = spellings(
    {
        "City": "शहर",
        "Notifications": "notification, अधिसूचनाएं",
        "Survey": "surveys, सर्वेक्षण",
        "Providers": "provider",
        "Costs": "cost, लागत",
        "Options": "option, विकल्प",
        "Advanced": "advanced keys",
    }
)
#: Titles of the sheets and columns that are for people to read.
REMARKS = spellings(
    {
        "notes": "note, source, sources, comment, comments, remark, remarks, unit, units, "
        f"what to enter, {GUIDE}, read me, readme, instructions, s no, sr no, sl no, टिप्पणी"
    }
)

OUTSIDE, PAID = "From outside the city", "Paid from this budget"
#: Each sheet's columns, with their other spellings.
COLUMNS = {
    "City": {"Item": "items", "Value": "values"},
    "Notifications": {
        "Year": "calendar year, वर्ष, साल",
        "Public": "public sector, public notifications, government, govt, सरकारी",
        "Private": "private sector, private notifications, pvt, निजी",
        "Total": "total notifications, total notified, कुल",
        OUTSIDE: "from outside, outside the city, outside, non-residents",
    },
    "Providers": {
        "Name": "provider, provider name, provider id, नाम",
        "Type": "provider type",
        "Caseload": "case load",
        "Area": "ward, zone",
        "Engaged": "already engaged",
    },
    "Costs": {
        "Item": "items",
        "Value": "values, cost",
        "Low": "lowest",
        "High": "highest",
        PAID: "paid from budget, paid from the budget, paid from our budget",
    },
    "Options": {
        "Option": "options",
        "Allowed": "allow",
        "At most": "maximum",
        "Acceptance": "accepting",
    },
    "Advanced": {"Key": "keys", "Value": "values", "Low": "lowest", "High": "highest"},
}


class Item(NamedTuple):
    """One labelled row of the sheet `City` or `Costs`."""

    #: `text`, `count`, `year`, `share`, `money` or `number`.
    kind: str
    unit: str
    #: A synthetic example for the template.
    example: str
    advice: str
    #: The item's key in the setting, if it has one.
    key: str = ""
    choices: tuple[str, ...] = ()
    #: Other spellings of the item's name, separated by commas.
    also: str = ""
    #: Whether a blank takes a default value.
    default: bool = False


ENGAGED, RESISTANT = "Private visits already engaged", "Drug-resistant share"
PREVALENCE, BUDGET, RATE = "Prevalence per 100,000", "Budget per year", "Per US dollar"
SLUMS, DIED, MODEL = "Slum share", "Died on treatment", "Model"
LISTED, FINANCIAL_YEAR = "Private visits on your list", "Financial year"
REQUIRED = ("Name", "Population", "Population year")
CITY = {
    "Name": Item(
        "text", "text", "Sampleganj", "What the reports call the city.", also="city, city name, नाम"
    ),
    "Population": Item(
        "count",
        "people",
        "2400000",
        "Residents of the area that the notifications cover. In full, or as 24 lakh.",
        "population.size",
        also="जनसंख्या",
    ),
    "Population year": Item(
        "year", "year", "2021", "The year of that count or estimate.", also="year of population"
    ),
    "Growth rate": Item(
        "share",
        "% a year",
        "1.5%",
        "How fast the population grows. If blank, 0.9%.",
        "population.growth_rate",
        default=True,
    ),
    SLUMS: Item(
        "share",
        "% of people",
        "25%",
        "Residents who live in slums, as in the census. Give 0 for a rural place. If blank, urban India's 17%.",
        "groups.slum.share",
        also="slums, share in slums, slum population share",
        default=True,
    ),
    "First year": Item(
        "year", "year", "2027", "When the plan begins. If blank, 2027.", "history.end", default=True
    ),
    "Last year": Item(
        "year",
        "year",
        "2034",
        "When the count of its effects ends. If blank, seven years after the first.",
        default=True,
    ),
    "Pathway like": Item(
        "text",
        "a city",
        "mumbai",
        "With no survey: Mumbai's patients often begin with informal providers, and Patna's with doctors. If blank, mumbai.",
        choices=("mumbai", "patna"),
        default=True,
    ),
    "Currency": Item(
        "text",
        "code",
        "INR",
        "Of the budget and the costs. If blank, US dollars.",
        choices=("INR", "US$"),
        default=True,
    ),
    RATE: Item(
        "money",
        "currency",
        "88",
        "The exchange rate. Needed unless the currency is US dollars.",
        "costs.per_us_dollar",
        also="exchange rate",
    ),
    BUDGET: Item(
        "money",
        "currency a year",
        "2 crore",
        "The most extra spending in any one year. A plan needs it.",
        also="budget",
    ),
    FINANCIAL_YEAR: Item(
        "text",
        "first month",
        "April",
        "With April, the budget's years are labelled 2027–28. Still give notifications by calendar year. If blank, January.",
        "plan.financial_year",
        choices=("January", "April"),
        also="fiscal year, financial year begins, financial year starts",
        default=True,
    ),
    ENGAGED: Item(
        "share",
        "% of visits",
        "20%",
        "Visits to private providers who already work with the programme (PPSA). If blank, 25%, or as Providers marks them.",
        default=True,
    ),
    LISTED: Item(
        "share",
        "% of visits",
        "60%",
        "If Providers has only some of each type, the share of the visits to that type that go to them. If blank, all.",
        also="private visits that the list covers, share of private visits that the list covers, list coverage",
        default=True,
    ),
    RESISTANT: Item(
        "share",
        "% of cases",
        "4%",
        "Resistant to rifampicin, in your last year of notifications. If blank, a wide range for India.",
        default=True,
    ),
    PREVALENCE: Item(
        "count",
        "per 100,000",
        "350",
        "People with untreated TB, of all forms and ages. Only from a prevalence survey of this city.",
        also="prevalence, prevalence per 100000, prevalence per 1,00,000, prevalence per lakh",
    ),
    "Prevalence year": Item("year", "year", "2020", "The year of that survey."),
    DIED: Item(
        "share",
        "% of patients",
        "4.5%",
        "Of those who start treatment. The model stays near it. If blank, 3% to 8%.",
        also="deaths on treatment, treatment fatality",
        default=True,
    ),
    MODEL: Item(
        "text",
        "a name",
        MODELS[0],
        "Leave it blank, unless you need the earlier city-2026, which has no slums or deaths on treatment.",
        choices=MODELS,
        default=True,
    ),
}

CLINIC_TEST, OUTREACH_TEST = "Molecular test (NAAT)", "Molecular test in ACF"
FIRST_LINE, SECOND_LINE = "First-line treatment", "Second-line treatment"
CAMPAIGN = "Campaign for earlier care seeking"
VISIT, HOUSEHOLD_COST = "Household visit", "Cost to a household"
COSTS = {
    "Recruiting a provider": Item(
        "money", "a provider", "9000", "Paid each time that one joins.", "costs.provider_engaged"
    ),
    "Keeping a provider engaged": Item(
        "money",
        "a provider-year",
        "8000",
        "Visits and training, however few their patients.",
        "costs.provider_year",
    ),
    "Patient of an engaged provider": Item(
        "money",
        "a patient",
        "3000",
        "PPSA field staff and the provider's incentive, for each patient notified through a newly engaged provider.",
        "costs.engaged_patient",
    ),
    "Patient support": Item(
        "money",
        "a month",
        "1000",
        "Ni-kshay Poshan Yojana, while a notified patient is on treatment.",
        "costs.patient_support_month",
        also="Ni-kshay Poshan Yojana, Nikshay Poshan Yojana, NPY",
    ),
    "Smear and X-ray": Item(
        "money", "a person", "350", "The two together, at a clinic.", "costs.smear_and_xray"
    ),
    CLINIC_TEST: Item(
        "money",
        "a test",
        "1200",
        "CBNAAT or Truenat, at a clinic only. If ACF pays the same, type it in the next row too.",
        "costs.molecular_test",
        also="molecular test, NAAT, CBNAAT, molecular test (NAAT: CBNAAT or Truenat)",
    ),
    OUTREACH_TEST: Item(
        "money",
        "a test",
        "1200",
        "After an abnormal X-ray, in active case finding (ACF) and for household contacts.",
        "tests.xpert_ultra.price",
        also="screening molecular test",
    ),
    "X-ray in ACF": Item(
        "money",
        "a person",
        "300",
        "Read by computer, in ACF and for household contacts.",
        "tests.xray_cad.price",
        also="screening X-ray",
    ),
    FIRST_LINE: Item("money", "a month", "700", "For drug-sensitive TB.", "costs.first_line_month"),
    SECOND_LINE: Item(
        "number",
        "times first line",
        "12",
        "Not a sum of money: how many times as much a month costs as one of first line.",
        "costs.second_line_multiple",
    ),
    VISIT: Item("money", "a household", "800", "The tests are on top.", "costs.household_visit"),
    "TB preventive treatment (TPT)": Item(
        "money",
        "a course",
        "1500",
        "For one contact.",
        "costs.preventive_course",
        also="preventive treatment, TB preventive treatment, TPT",
    ),
    "Food for a contact": Item(
        "money", "a contact", "2400", "For all six months.", "costs.food_contact"
    ),
    CAMPAIGN: Item(
        "money",
        "a year",
        "5000000",
        "For the whole city, to cut the wait before seeking care by a tenth.",
        "costs.campaign_year",
        also="campaign",
    ),
    HOUSEHOLD_COST: Item(
        "money",
        "a month",
        "3500",
        "Of illness or treatment. It is not part of the budget.",
        "costs.patient_month",
    ),
}


class OptionRow(NamedTuple):
    """One row of the sheet `Options`."""

    label: str
    example: str
    advice: str
    #: Other spellings of the label, separated by commas.
    also: str = ""


#: By their names in `plan.items`.
OPTIONS = {
    "fq": OptionRow(
        "Qualified doctors",
        "yes, 80%, 50%",
        "Private provider engagement (PPSA). At most is the share who may be approached: "
        "if blank, all. Acceptance is the share of those who join.",
    ),
    "ltfq": OptionRow("Informal providers", "yes, 50%, 40%", "As above. They refer for a test."),
    "chemist": OptionRow("Chemists", "no", "As above. They refer for a test."),
    "slum_screening": OptionRow(
        "Active case finding (ACF) in slums",
        "yes, 50%",
        "At most is the share of slum residents who get an X-ray each year. If blank, 70%.",
        "active case finding in slums, ACF in slums, screening in slums",
    ),
    "other_screening": OptionRow(
        "Active case finding (ACF) elsewhere",
        "yes, 10%",
        "The same for everyone else, or for the whole city if it has no slums. If blank, 30%.",
        "active case finding elsewhere, ACF elsewhere, screening elsewhere",
    ),
    "household_visits": OptionRow(
        "Household visits",
        "yes, 50%",
        "At most is the share of notified patients whose contacts are visited, beyond those visited today. If blank, 65%.",
        "household visit",
    ),
    "preventive_treatment": OptionRow(
        "TB preventive treatment (TPT)",
        "yes, 60%",
        "It needs household visits. At most is the share of the contacts examined who start it. If blank, 80%.",
        "TB preventive treatment, TPT",
    ),
    "food": OptionRow(
        "Food for households",
        "no",
        "At most is the share of notified patients whose households get food. If blank, all.",
    ),
    "demand": OptionRow(
        "Earlier care seeking",
        "yes, 20%",
        "Only if you give the campaign's price on the sheet Costs. At most is the cut "
        "in the wait before seeking care. If blank, 30%.",
    ),
    # It covers both kinds. Earlier templates had this row, and the present one does not.
    "screening": OptionRow(
        "Screening", "", "", "active case finding, active case finding (ACF), ACF"
    ),
}
