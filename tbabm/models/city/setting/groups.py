"""Groups of people at higher risk, such as slum residents, and what households are like."""

import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from tbabm.inputs.section import Section
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import Factor, Number, Share, Unit

#: Whoever is in no other group.
REST = "rest"
MOST_GROUPS = 4
#: How the source of a number of `households` begins, if the agents measured it.
MEASURED = "Measured by the agents"


class Group(Section):
    """Households and neighbourhoods lie within one group, and nobody moves between groups."""

    #: The group's share of the population.
    share: Annotated[Number, Field(gt=0, le=1), Unit("share")]
    #: Multiplies the infections that a member causes.
    contact_rate: Factor = 1
    #: Multiplies the fast share and the reactivation rate. It leaves relapse as it is.
    progression: Factor = 1
    #: Multiplies the patient delay.
    patient_delay: Factor = 1


class Households(Section):
    """What the ODE needs to know of patients' households. The agents measure it.

    The defaults were measured in `city-2026`.
    """

    #: The mean number of other members in a patient's household.
    contacts: Annotated[Number, Field(ge=0, le=100), Unit("people")] = 4.3
    #: The share of a patient's household contacts with untreated TB, less that share in their whole
    #: group.
    excess_sick: Share = 0.0075
    #: The share of a patient's household contacts who are incubating TB, less that share in their
    #: whole group.
    excess_incubating: Share = 0.011


def given_by_user(setting: Setting) -> list[str]:
    """The keys of `households` whose values the user chose, and no agents measured."""
    keys = (f"households.{name}" for name in Households.model_fields)
    return [
        k for k in keys if setting.is_own(k) and not setting.notes[k].source.startswith(MEASURED)
    ]


def group_in_words(name: str) -> str:
    return {"slum": "slum residents", REST: "everyone else"}.get(name, f"the {name} group")


def check_groups(groups: Mapping[str, Group], fast_share: float) -> None:
    """Raise `ValueError` unless the groups make sense together."""
    if len(groups) > MOST_GROUPS:
        raise ValueError(
            f"groups: there are {len(groups)}, and the limit is {MOST_GROUPS}. Merge some."
        )
    for name, group in groups.items():
        if name == REST:
            raise ValueError(
                f"groups.{REST}: that name is for whoever is in no group, and their factors are 1. "
                "Choose another name."
            )
        if not re.fullmatch(r"[^\W\d][\w-]{0,39}", name):
            raise ValueError(f"groups.{name}: a group's name is one word, such as slum. Rename it.")
        if fast_share * group.progression > 1:
            raise ValueError(
                f"groups.{name}.progression: {group.progression:g} times disease.fast_progression "
                f"({fast_share:g}) is a fast share of {fast_share * group.progression:.3g}, which is "
                "over 1. Lower one of them."
            )
    if (total := sum(group.share for group in groups.values())) > 1 - 1e-9:
        raise ValueError(
            f"groups: their shares add up to {total:g}, which leaves nobody in '{REST}'. Lower a "
            "share, or remove the group that stands for everyone else."
        )
