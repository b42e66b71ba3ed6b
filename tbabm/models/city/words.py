"""Plain words for the city model's events, parameters and sources."""

import re

from tbabm.inputs.provider_words import DESCRIPTIONS
from tbabm.inputs.settings.draft import under
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.settings.note import DEFAULT
from tbabm.models.city.setting import CitySetting
from tbabm.models.city.setting.groups import group_in_words
from tbabm.results.traces.story import COMMON_WORDING

WORDING = COMMON_WORDING.extended(
    stages={
        "asymptomatic": "before any symptoms",
        "consulting": "with a provider",
        "paused": "after giving up on care",
        "first_line": "on first-line treatment",
        "second_line": "on second-line treatment",
        "dying": "while on treatment",
    },
    events={
        "traced": "Is examined as a contact of person {other}",
        "traces": "Person {other} is examined as their contact",
        "onset/no symptoms": "Develops {strain} TB with no symptoms, {cause}",
        "symptoms": "Has their first symptoms",
        "no_symptoms": "Has had no symptoms so far",
        "pause": "Gives up seeking care for a while",
        "test_start": "Reaches the front of the queue for a test",
        "wrong_diagnosis": "Is given a wrong diagnosis",
        "dropout/known TB": "Leaves, and is still not on treatment",
        "diagnosis/known TB": "Is diagnosed again by {provider}",
        "censored/first_line": "Is still on first-line treatment when the run ends",
        "censored/second_line": "Is still on second-line treatment when the run ends",
        # Chemists and informal providers neither diagnose TB nor prescribe for it.
        "wrong_diagnosis/engaged referrer": "Is referred for a test, but the TB is missed",
        "wrong_diagnosis/chemist": "Is sold medicine for another illness",
        "wrong_diagnosis/ltfq": "Is treated for another illness",
        "diagnosis/engaged referrer": "Is referred for a test by {provider}, and a doctor diagnoses TB",
        **dict.fromkeys(
            ("diagnosis/chemist", "diagnosis/ltfq"),
            "Has a test on the advice of {provider}, and it shows TB",
        ),
        **dict.fromkeys(
            ("diagnosis/after found", "diagnosis/after no_symptoms"),
            "Is referred to {provider}, where TB is diagnosed",
        ),
        "found": "Tests positive for TB in {detail}",
        "found/diagnose": "Is reached by the simulation's diagnose()",
        "found/screening": "Tests positive for TB in active case finding (ACF)",
        "found/household_care": "Tests positive for TB at that visit",
        "treatment_start/first_line": "Starts first-line treatment",
        "treatment_start/first_line DR": "Starts first-line treatment, as the resistance is not detected",
        "treatment_start/after failure": "Is moved to second-line treatment",
        "treatment_start/second_line": "Is found to have drug-resistant TB, and starts second-line treatment",
        "preventive_treatment": "Takes TB preventive treatment (TPT)",
        "protects": "Their contact, person {other}, takes TB preventive treatment (TPT)",
        "food": "Is given food, as a contact of person {other}",
        "feeds": "Their contact, person {other}, is given food",
        "household_visit": "Their household is visited, {cause}",
        "dying": "Is already gravely ill",
    },
    source_events={"traced": "traces", "preventive_treatment": "protects", "food": "feeds"},
)

_PARAMETERS = {
    "care.patient_delay_months": "how long people with symptoms wait before seeking care",
    "care.pause": "how often patients give up seeking care for a while",
    "care.public_preference": "how many patients choose public clinics",
    "care.others_per_100k": "how many people without TB come to be tested",
    "disease.asymptomatic.infectiousness": "how infectious people are before they have symptoms",
    "disease.asymptomatic": "how long TB goes without symptoms",
    "disease.fast_progression": "how many fall ill soon after infection",
    "disease.reactivation_rate": "how many fall ill from old infections",
    "disease.reinfection_protection": "how far one infection protects against another",
    "disease.relapse": "how often TB comes back after treatment",
    "disease.tb_mortality_rate": "how deadly untreated TB is",
    "disease.self_cure_rate": "how often TB clears without treatment",
    "history.events.living_conditions": "how far better living conditions slow TB",
    "history.events.transmission_trend": "whether TB has been spreading more or less",
    "history.events.care_seeking_trend": "whether people have been seeking care sooner",
    "history.events.testing_trend": "how fast testing has grown",
    "history.events.private_reporting_trend": "how private reporting has changed",
    "history.events.public_reporting_trend": "how far public reporting has improved",
    "history.events.reporting": "how early private providers began to notify",
    "history.events.covid_reporting": "how many patients went unreported during COVID",
    "history.events.covid": "how much COVID delayed care",
    "history.events.engagement": "how much private care is engaged already",
    "population.mortality_rate": "the general death rate",
    "treatment.second_line": "how well drug-resistant TB is treated",
    "treatment.fatality": "how many die on treatment",
    "households.contacts": "how many people share a patient's home",
    "households.excess": "how much more TB there is in patients' homes",
    "engagement.fidelity": "how often engaged providers really give better care",
    "engagement.acceptance": "how many providers agree to join",
    "engagement.attrition_rate": "how soon engaged providers leave",
    "engagement.rejoin_rate": "how soon providers who left come back",
    "household_care.preventive_efficacy": "how well preventive treatment works",
    "household_care.food_efficacy": "how well food protects a patient's household",
    "workforce.caseload_skew": "how many of the patients the busiest providers see",
    "costs.provider": "what it costs to recruit and keep a provider",
    "costs.engaged_patient": "what is paid for each patient of an engaged provider",
    "costs.patient_support_month": "what it costs to support a patient",
    "costs.campaign_year": "what a campaign costs",
    "costs.household_visit": "what it costs to visit a household",
    "costs.food_contact": "what it costs to feed a household",
    "costs": "the prices of tests and drugs",
}
_OF_A_SECTOR = {
    "start": "how many {} patients start treatment once diagnosed",
    "completion": "how many {} patients finish treatment",
    "specificity": "how often {} providers diagnose TB in error",
    "notification": "how many {} patients are notified",
    "drug_testing": "how many {} patients are tested for resistance",
    "resistance_rate": "how often {} treatment breeds resistance",
}
_OF_A_TYPE = {
    "first_visit": "how many patients go first to {}",
    "next_provider": "where patients go after {}",
    "accuracy": "how often {} diagnose TB correctly",
    "diagnosis_rate_per_day": "how quickly {} diagnose",
    "dropout_rate_per_day": "how soon patients leave {} undiagnosed",
}
_OF_A_GROUP = {
    "share": "how many people are counted among {}",
    "contact_rate": "how much more TB is spread by {}",
    "progression": "how much more often infection leads to TB among {}",
    "patient_delay": "how much later care is sought by {}",
}
_MEASURES = {
    "treated_death_share": "the share of TB deaths that are on treatment",
    "contacts_examined": "the number of contacts examined",
    "contacts_found": "the number of contacts found with TB",
    "asymptomatic_share": "the share of untreated TB without symptoms",
    "sought_care_share": "the share who have sought care",
    "untreated_prevalence": "prevalence",
    "dr_share": "the drug-resistant share",
    "others_tested": "the number tested",
}
_NOT_PRICES = {
    "costs.currency", "costs.per_us_dollar", "costs.paid_elsewhere", "costs.reference_age",
    "costs.disability_weight", "costs.false_treatment_weight", "costs.discount_rate",
}  # fmt: skip
#: Figures that a city could go and find.
FINDABLE = {
    "untreated_prevalence": "A prevalence survey",
    "private_notifications": "A count of private notifications",
    "dr_share": "The share of cases that are drug-resistant",
    "others_tested": "A count of the people tested for TB",
}


def measure_in_words(measure: str) -> str | None:
    """Name a measure in a phrase, or return None if its label will do."""
    group, is_ratio, _ = measure.partition("_prevalence_ratio")
    if is_ratio:
        return f"how much more TB there is among {group_in_words(group)}"
    return _MEASURES.get(measure)


def parameter_in_words(key: str) -> str:
    """Describe a parameter in a phrase for a reader who is not a modeller."""
    key, drawn, _ = key.partition(" = ")  # a scenario's number is named with its range
    if drawn and " of " in key:
        return f"the change in {parameter_in_words(key.partition(' of ')[2].split()[0])}"
    group, name, part, *_ = *key.split("."), "", ""
    if group == "groups" and part in _OF_A_GROUP:
        return _OF_A_GROUP[part].format(group_in_words(name))
    if group == "providers" and part in _OF_A_TYPE:
        return _OF_A_TYPE[part].format(DESCRIPTIONS.get(name, f"{name} providers"))
    if group == "treatment" and part in _OF_A_SECTOR:
        return _OF_A_SECTOR[part].format(name)
    known = (words for start, words in _PARAMETERS.items() if key.startswith(start))
    plain = f"the {name} of {group}" if drawn else " ".join(key.split(".")[1:])
    return next(known, plain.replace("_", " "))


def own_and_borrowed(setting: CitySetting) -> tuple[list[str], list[str]]:
    """List, in words, the inputs that are the city's own and those taken from elsewhere.

    Calibration targets are left out.
    """

    def own(group: str) -> list[str]:
        keys = [key for key in setting.notes if under(key, group)]
        return [
            key
            for key in keys
            if setting.notes[key].source.startswith(FROM_WORKBOOK) or setting.is_own(key)
        ]

    mine, borrowed = [], []
    if not (note := setting.notes.get("population.size", DEFAULT)).borrowed_from:
        mine.append(f"a population of {note.as_given or format(setting.population.size, ',')}")
    for name, group in setting.groups.items():
        share = f"{group_in_words(name)} being {100 * group.share:g}% of people"
        if origin := setting.notes.get(f"groups.{name}.share", DEFAULT).borrowed_from:
            borrowed.append(f"{share}, as in {origin}")
        else:
            mine.append(share)
    if own("treatment.fatality"):
        mine.append("the share who die on treatment")
    table = setting.notes.get(
        f"providers.{next(iter(setting.providers))}.first_visit", DEFAULT
    ).source
    if survey := re.search(r"\(([\d,]+) patients\)", table):
        mine.append(f"a survey of {survey[1]} patients")
    elif "Arinaminpathy" in table:
        borrowed.append(
            "how patients move between providers, from a published survey of under 100 patients"
        )
    else:
        mine.append("how patients move between providers")
    if roster := setting.workforce.roster:
        unlisted = roster.unlisted
        mine.append(f"a list of {len(roster.names) - unlisted:,} providers")
        if unlisted:
            borrowed.append(f"{unlisted:,} more providers, who are assumed")
    else:
        borrowed.append("the number of providers and how busy they are, which are assumed")
    prices = [key for key in own("costs") if key not in _NOT_PRICES]
    if prices := prices + [key for key in own("tests") if key.endswith(".price")]:
        mine.append(f"{len(prices)} of the prices")
    if setting.costs:
        which = "the other prices" if prices else "prices"
        borrowed.append(f"{which}, from Indian studies")
    return mine, [*borrowed, "the course of TB and of treatment, from published studies"]


def usual_assumptions(setting: CitySetting) -> list[str]:
    """Return the keys that usually matter most, for a run with no draws from which to rank them."""
    keys = ["care.patient_delay_months", "treatment.private.start", "disease.tb_mortality_rate"]
    if setting.disease.asymptomatic:
        return ["disease.asymptomatic.infectiousness", *keys]
    return keys
