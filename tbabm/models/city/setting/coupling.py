"""The factor on the agents' contact rate that makes their incidence match the ODE's."""

import hashlib
import json

from tbabm.inputs.section import Section
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import Factor

_FACTOR_DEPENDS_ON = (
    "contacts", "durations", "population.household_percent", "population.household_mean_size",
    "population.age_percent",
)  # fmt: skip


BY_AGE = ("population.life_table", "disease.progression")


class Coupling(Section):
    #: The contact factor, which multiplies both transmission rates for the agents. On a network
    #: more contacts are already ill, so the same rate causes fewer cases than in the ODE.
    factor: Factor = 1.0
    #: The `fingerprint` of the contacts and people that the factor was fitted for. It is empty if
    #: the user chose the factor.
    fitted_for: str = ""


def fingerprint(setting: Setting) -> str:
    """Return a hash of every value that makes the agents differ from the ODE."""
    parts = [
        *(setting[key] for key in _FACTOR_DEPENDS_ON),
        *filter(None, (setting[key] for key in BY_AGE)),
        *(group.share for group in setting["groups"].values()),
    ]
    plain = [p.model_dump(exclude_defaults=True) if isinstance(p, Section) else p for p in parts]
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:12]


def is_the_ode(setting: Setting) -> bool:
    """Whether the agents mix and wait just as the ODE assumes."""
    differs = setting["durations"].shaped or any(setting[key] for key in BY_AGE)
    return setting["contacts.mixing"] == "random" and not differs


def is_stale(setting: Setting) -> bool:
    """Whether the setting has changed since the factor was fitted."""
    return setting["coupling.fitted_for"] not in ("", fingerprint(setting))


def contact_factor(setting: Setting) -> float:
    """Return the factor to use. A factor fitted to a network is ignored under random mixing."""
    unneeded = setting["contacts.mixing"] == "random" and is_stale(setting)
    return 1.0 if unneeded else float(setting["coupling.factor"])
