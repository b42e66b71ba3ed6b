"""What may have moved a place's notifications: events of its history that a calibration sizes.

Each has a value that changes nothing, and a prior.
"""

from tbabm.inputs.settings.setting import Setting
from tbabm.workbook.tabs import Tree

#: A trend begins this many years before the last year of notifications, and runs for so many. It
#: thus goes on for two more years and then stops, as a damped trend does.
_YEARS_BEFORE, _YEARS = 5, 8
_SOURCE = "Choice: the place's own, from its notifications"
_PUBLIC, _PRIVATE = (f"treatment.{sector}.notification" for sector in ("public", "private"))


def _centred(median: float, low: float, high: float, value: float = 1) -> Tree:
    prior = {"range": [low, high], "prior": "centred", "centre": median}
    return {"value": value, "source": _SOURCE} | prior


#: Together these priors move notifications by about 4% a year, as one standard deviation. That of
#: transmission is the narrowest, because its effect goes on growing for decades.
TRENDS: dict[str, Tree] = {
    "transmission_trend": {
        "key": ["transmission.beta", "transmission.beta_dr"],
        "factor": _centred(1, 0.75, 1.33),
    },
    "care_seeking_trend": {"key": "care.patient_delay_months", "factor": _centred(1, 0.33, 3)},
    "testing_trend": {"key": "care.others_per_100k", "factor": _centred(1.25, 0.55, 2.85)},
    "private_reporting_trend": {"key": _PRIVATE, "factor": _centred(1, 0.4, 2.5)},
    "public_reporting_trend": {"key": _PUBLIC, "was": _centred(0.97, 0.6, 0.998)},
}
EVENTS = frozenset({*TRENDS, "covid_reporting"})


def trend_events(base: Setting, last_year: int) -> Tree:
    """The layer for a place whose notifications go up to `last_year`."""
    dates = {"start": last_year - _YEARS_BEFORE, "ramp_years": _YEARS}
    covid = base.events["covid"]
    events: Tree = {name: {"kind": "change"} | trend | dates for name, trend in TRENDS.items()}
    events["covid_reporting"] = {
        "kind": "change",
        "key": [_PUBLIC, _PRIVATE],
        "factor": {"value": 1, "range": [0.5, 1], "source": _SOURCE},
        "start": covid.start,
        "end": covid.end,
    }
    # A longer delay leaves a backlog for 2022, and India's notifications show none.
    events["covid.factor"] = _centred(1.3, 1, 1.8, covid.factor)
    # The model's private reporting rises from nothing until 2023. A place may have been ahead.
    events["reporting.was"] = {"value": 0, "range": [0, 1], "source": _SOURCE}
    return {f"history.events.{name}": event for name, event in events.items()}
