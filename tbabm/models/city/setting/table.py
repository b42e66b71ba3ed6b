"""The provider table: where patients go, and what happens there."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from tbabm.errors import suggest
from tbabm.inputs.section import Named, Section
from tbabm.inputs.units import Number, PerDay, Share, Unit


class ProviderType(Section):
    #: The sector whose `treatment` keys its patients get.
    sector: Literal["public", "private"]
    #: The share of first visits that are to this type. If you set one, the other types' are
    #: rescaled.
    first_visit: Share
    #: The share of those who leave this type whose next visit is to each type. A type left out has
    #: a share of 0.
    next_provider: Named[Share]
    #: The share of its diagnoses of people with TB that are correct.
    accuracy: Share
    #: The hazard that a patient is offered a diagnosis, right or wrong.
    diagnosis_rate_per_day: PerDay
    #: The hazard that a patient leaves with no diagnosis.
    dropout_rate_per_day: PerDay
    #: How many providers of this type there are.
    per_100k: Annotated[Number, Field(gt=0, le=10_000), Unit("per 100,000")] = 50
    #: How many patients with TB can be under test at once, while the others queue. If left out,
    #: there is no limit. Only the agents can run it.
    testing_slots_per_100k: Annotated[Number, Field(gt=0, le=1e6), Unit("per 100,000")] | None = (
        None
    )


Table = Mapping[str, ProviderType]


def share_rows(table: Table) -> dict[str, dict[str, float]]:
    """Each row of shares under its name, and each share under its key."""
    first = {f"providers.{name}.first_visit": kind.first_visit for name, kind in table.items()}
    rows = {"providers.*.first_visit": first}
    for name, kind in table.items():
        row = f"providers.{name}.next_provider"
        rows[row] = {f"{row}.{to}": share for to, share in kind.next_provider.items()}
    return rows


def check_table(table: Table) -> None:
    """Raise `ValueError` unless every patient can reach a correct diagnosis."""
    for name, kind in table.items():
        for following in kind.next_provider:
            if following not in table:
                raise ValueError(
                    f"providers.{name}.next_provider.{following}: there is no such provider "
                    f"type. {suggest(following, table)}"
                )
        if kind.diagnosis_rate_per_day == kind.dropout_rate_per_day == 0:
            raise ValueError(
                f"providers.{name}: a patient here is never diagnosed and never leaves. "
                "Raise diagnosis_rate_per_day or dropout_rate_per_day above 0."
            )
    for key, shares in share_rows(table).items():
        if not any(shares.values()):
            raise ValueError(f"{key}: every share is 0. Give at least one above 0.")

    def reachable(names: set[str]) -> set[str]:
        """Return every type that a patient can reach from these, including themselves."""
        wider = names | {to for n in names for to, p in table[n].next_provider.items() if p}
        return names if wider == names else reachable(wider)

    can_diagnose = {
        name for name, kind in table.items() if kind.accuracy and kind.diagnosis_rate_per_day
    }
    visited = reachable({name for name, kind in table.items() if kind.first_visit})
    if trapped := [
        name for name in table if name in visited and not reachable({name}) & can_diagnose
    ]:
        who = (
            "nobody"
            if not visited & can_diagnose
            else f"no patient who visits {', '.join(trapped)}"
        )
        raise ValueError(
            f"providers: {who} can ever be diagnosed. Give a type that they visit an accuracy "
            "and a diagnosis_rate_per_day above 0, or lead next_provider to one that has them."
        )


def public_standard(table: Table) -> str | None:
    """The type that stands for the public sector: `public`, or else the most visited one."""
    public = sorted(name for name, kind in table.items() if kind.sector == "public")
    return max(public, key=lambda n: (n == "public", table[n].first_visit), default=None)
