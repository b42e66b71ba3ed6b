"""The words that surveys use for their columns, providers and outcomes."""

from tbabm.settings.sheets import header_key

UNKNOWN = "private_unknown"
#: The types that need no declaring, with their sectors.
USUAL_TYPES = {"public": "public", "fq": "private", "ltfq": "private", "chemist": "private"}


def _spellings(meanings: dict[str, str]) -> dict[str, str]:
    return {
        header_key(spelling): meaning
        for meaning, listed in meanings.items()
        for spelling in (meaning, *listed.split(", "))
    }


COLUMNS = _spellings(
    {
        "patient": "patient id, patient no, patient number, मरीज, मरीज़, रोगी",
        "stage": "visit number, visit no, चरण, क्रम",
        "provider": "provider type, type of provider, प्रदाता",
        "days": "duration days, days to outcome, दिन",
        "outcome": "visit outcome, परिणाम, नतीजा",
        "start_date": "date started, आरंभ तिथि, प्रारंभ तिथि",
        "end_date": "date ended, समाप्ति तिथि, अंतिम तिथि",
        "gap_days_to_next": "gap days, अंतराल",
        "days_with_provider": "total days with provider",
        "patient_delay_days": "patient delay",
    }
)

PROVIDERS = _spellings(
    {
        "public": "government, govt, gov, public sector, public clinic, public hospital, "
        "government hospital, government clinic, govt hospital, dots, rntcp, ntep, phc, "
        "सरकारी, सरकारी अस्पताल, सार्वजनिक",
        "fq": "fully qualified, formally qualified, qualified, qualified doctor, private qualified, "
        "fully qualified provider, mbbs, योग्य, योग्य डॉक्टर, योग्य चिकित्सक, पूर्ण योग्य",
        "ltfq": "less than fully qualified, less than fully qualified provider, informal, "
        "informal provider, unqualified, झोलाछाप, झोला छाप, अनौपचारिक, अयोग्य, कम योग्य",
        "chemist": "chemists, pharmacy, pharmacist, drug store, drugstore, medical store, "
        "केमिस्ट, दवाई की दुकान, दवा की दुकान, दवा दुकान, फार्मेसी, मेडिकल स्टोर",
        UNKNOWN: "unknown private, private qualification unknown, निजी अज्ञात, अज्ञात निजी",
    }
)

OUTCOMES = _spellings(
    {
        "tb_diagnosis": "tb diagnosed, diagnosed tb, diagnosed with tb, correct diagnosis, "
        "टीबी निदान, टीबी का निदान, सही निदान",
        "wrong_diagnosis": "misdiagnosis, misdiagnosed, incorrect diagnosis, wrongly diagnosed, "
        "गलत निदान, ग़लत निदान",
        "left_undiagnosed": "dropout, drop out, dropped out, left, left without diagnosis, "
        "बिना निदान, बिना निदान छोड़ा, छोड़ दिया",
        "censored": "ongoing, still consulting, जारी",
    }
)
