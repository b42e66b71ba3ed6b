"""`CitySetting`, which holds all the groups of a city's parameters."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from tbabm import limits
from tbabm.errors import InputError, suggest
from tbabm.inputs.people.ages import read_life_table, read_progression
from tbabm.inputs.people.matrix import read_age_matrix
from tbabm.inputs.people.network import read_network
from tbabm.inputs.people.population import Contacts, Population, lives
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Events
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.section import Named, Section
from tbabm.inputs.settings.setting import HISTORY_END, History, Setting
from tbabm.inputs.units import (
    Date,
    Money,
    Share,
)
from tbabm.models.city.setting.coupling import Coupling
from tbabm.models.city.setting.currency import mislabelled
from tbabm.models.city.setting.draft import CityDraft
from tbabm.models.city.setting.durations import Durations
from tbabm.models.city.setting.epidemic import (
    Care,
    Disease,
    Transmission,
    Treatment,
)
from tbabm.models.city.setting.groups import REST, Group, Households, check_groups
from tbabm.models.city.setting.prices import Costs, price_keys
from tbabm.models.city.setting.roster import Workforce, read_roster
from tbabm.models.city.setting.table import ProviderType, check_table, share_rows
from tbabm.models.city.setting.tests import Test
from tbabm.models.city.setting.warnings import city_warnings, unused_keys


class MenuItem(Section):
    """The limits on one item of a plan's default menu: a provider type, or another option."""

    #: Whether a plan may choose this item.
    allowed: Annotated[bool, Field(strict=True)] = True
    #: The largest share that a plan may choose: of the type's providers to approach, or of those
    #: whom the option could reach.
    at_most: Share | None = None
    #: For a provider type: the share of those approached who join.
    acceptance: Share | None = None


class Planning(Section):
    """The default options of `tbabm plan` for this setting."""

    #: The most to spend in any year, beyond today's spending.
    budget: Money | None = None
    #: The month in which a financial year begins. It changes only the labels of a budget.
    financial_year: Literal["January", "April"] = "January"
    #: The limits on each item of the default menu: a provider type, or an option such as
    #: `slum_screening`.
    items: Named[MenuItem] = Field(default_factory=dict)


class CityHistory(History):
    #: The date on which an intervention starts, unless it gives its own. One that starts earlier
    #: gets a warning.
    end: Date = HISTORY_END
    #: Interventions that have already happened, by name, of any kind that the ODE can run. Each
    #: needs a `start`. They belong to the baseline, to every scenario and to calibration.
    events: Events = Field(default_factory=dict)


class CitySetting(Setting):
    """All the parameters of one city, validated and frozen."""

    MEASURES = (
        "prevalence", "incidence", "dr_incidence", "dr_share", "tb_mortality", "arti",
        "months_before_care", "months_in_care", "untreated_prevalence", "asymptomatic_share",
        "sought_care_share", "notifications", "public_notifications", "private_notifications",
        "dr_notifications", "false_positive_share", "others_tested", "treated_death_share",
        "contacts_examined", "contacts_found",
    )  # fmt: skip

    ENGINES = ("agents", "ode")
    ANCHORS: ClassVar = {
        "transmission.beta": (
            "arti", "incidence", "prevalence", "tb_mortality", "untreated_prevalence",
            "notifications", "public_notifications", "private_notifications",
        ),
        "transmission.beta_dr": ("dr_share", "dr_incidence", "dr_notifications"),
    }  # fmt: skip
    ALWAYS_FITTED: ClassVar = {
        "transmission.beta": (1.0, 30.0),
        "transmission.beta_dr": (1.0, 30.0),
        "care.patient_delay_months": (1.0, 12.0),
    }

    FILES: ClassVar = {
        "contacts.network": read_network,
        "contacts.age_matrix": read_age_matrix,
        "population.life_table": read_life_table,
        "disease.progression": read_progression,
        "workforce.roster": read_roster,
    }
    DRAFT: ClassVar = CityDraft

    #: The city model, of patients' pathways through care.
    model: Literal["pathway"] = "pathway"
    #: How fast TB spreads.
    transmission: Transmission
    #: How patients seek care.
    care: Care
    #: The course of TB with no treatment.
    disease: Disease
    #: What follows a correct diagnosis.
    treatment: Treatment
    #: The distribution of each wait. The ODE takes constant hazards with the same means and exit
    #: shares, and is then approximate.
    durations: Durations = Durations()
    #: The provider table: each type of provider, under a name with no dot. A new table replaces the
    #: whole of the old one.
    providers: Annotated[Named[ProviderType], Field(min_length=1, max_length=limits.PROVIDER_TYPES)]
    #: The people of the city.
    population: Population
    #: Whom people meet.
    contacts: Contacts
    #: Up to four groups at their own risk, such as slum residents. Whoever is in none is in `rest`,
    #: whose factors are 1, and which must not be empty.
    groups: Named[Group] = Field(default_factory=dict)
    #: What the ODE needs to know of patients' households. The agents measure it when `calibrate`
    #: matches the engines.
    households: Households = Households()
    #: What matches the agents on their network to the ODE.
    coupling: Coupling = Coupling()
    #: What happened before a run.
    history: CityHistory
    #: The individual providers.
    workforce: Workforce = Workforce()
    #: The unit costs, and the assumptions behind DALYs.
    costs: Costs | None = None
    #: The default options of `tbabm plan` for this setting.
    plan: Planning = Planning()
    #: The tests that screening, contact tracing and household care may name.
    tests: Named[Test] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _diagnosable(self) -> Self:
        check_table(self.providers)
        return self

    @model_validator(mode="after")
    def _groups_fit(self) -> Self:
        check_groups(self.groups, self.disease.fast_progression)
        return self

    @model_validator(mode="after")
    def _prices_exist(self) -> Self:
        price_keys(self.costs.paid_elsewhere if self.costs else (), self.tests)
        return self

    @model_validator(mode="after")
    def _roster_fits(self) -> Self:
        roster = self.workforce.roster
        if not roster:
            return self
        members = roster.members(self.sectors)
        if unknown := members.pop("", []):
            first = min(unknown)
            label = roster.types[first]
            others = roster.types.count(label) - 1
            more = f", as are {others:,} more" if others else ""
            raise ValueError(
                f"workforce.roster: '{roster.names[first]}' is of the unknown type '{label}'"
                f"{more}. {suggest(label, self.providers)}"
            )
        for name, rows in members.items():
            if not any(roster.caseloads[i] for i in rows):
                raise ValueError(f"workforce.roster: no {name} provider has a caseload. Add one.")
            engaged = (
                [i for i in rows if roster.engaged[i]]
                if roster.engaged and name not in self.private
                else []
            )
            if engaged:
                raise ValueError(
                    f"workforce.roster: '{roster.names[engaged[0]]}' is marked as engaged, and only "
                    "a private provider can be. Leave that cell blank."
                )
        return self

    @property
    def measures(self) -> tuple[str, ...]:
        return (*self.MEASURES, *(f"{name}_prevalence_ratio" for name in self.groups))

    @property
    def paid_elsewhere(self) -> frozenset[str]:
        """The full keys of the prices that another budget pays."""
        return price_keys(self.costs.paid_elsewhere if self.costs else (), self.tests)

    @property
    def group_shares(self) -> dict[str, float]:
        """Each group's share of the people, with `rest` last."""
        shares = {name: group.share for name, group in self.groups.items()}
        return shares | {REST: 1 - sum(shares.values())}

    @property
    def capacities(self) -> list[str]:
        """The keys of the testing capacities that are set."""
        limited = [name for name, kind in self.providers.items() if kind.testing_slots_per_100k]
        return [f"providers.{name}.testing_slots_per_100k" for name in limited]

    @property
    def history_end(self) -> float:
        return self.history.end

    @property
    def events(self) -> Mapping[str, Intervention]:
        return self.history.events

    @property
    def sectors(self) -> dict[str, str]:
        return {name: kind.sector for name, kind in self.providers.items()}

    @property
    def private(self) -> list[str]:
        return [name for name, sector in self.sectors.items() if sector == "private"]

    def roster_column(self, name: str) -> list[Any] | None:
        """Return a column of the roster in the order of provider numbers, or None if it is absent."""
        roster = self.workforce.roster
        if not (roster and (cells := getattr(roster, name))):
            return None
        return [cells[i] for rows in roster.members(self.sectors).values() for i in rows]

    @property
    def has_household_care(self) -> bool:
        """Whether a plan may offer it. The earlier settings price no visit, and keep their options."""
        incubates = bool(self.disease.progression or self.disease.incubation_months)
        return incubates and "costs.household_visit" in self.notes

    def provider_names(self) -> list[str] | None:
        return self.roster_column("names")

    def fault(self) -> str | None:
        return mislabelled(self)

    def tidied(self, changed: Collection[str]) -> Self:
        rows = [row for row in share_rows(self.providers).values() if row.keys() & set(changed)]
        return self.with_values(
            {k: share / sum(row.values()) for row in rows for k, share in row.items()}
        )

    def partly_held(self, free: Collection[str]) -> list[tuple[list[str], float]]:
        found = []
        for row in share_rows(self.providers).values():
            held = sum(share for key, share in row.items() if key not in free)
            if held and (keys := [key for key in row if key in free]):
                found.append((keys, 1 - held / sum(row.values())))
        return found

    def lives_per_person(self, start: int, end: int) -> float:
        people = self.population
        growth = [people.growth_rate] * (end + 1 - start)
        return lives(growth) if people.life_table else lives(growth, people.mortality_rate)

    def idle(self) -> Iterator[tuple[Sequence[str], str]]:
        return unused_keys(self)

    def warnings(self) -> list[str]:
        return [*city_warnings(self), *super().warnings()]


def city_setting(setting: Setting) -> CitySetting:
    """Return the setting as a `CitySetting`, or raise if it is for another model."""
    if not isinstance(setting, CitySetting):
        raise InputError(f"'{setting.name}' has no provider table. Use a setting such as mumbai.")
    return setting


#: A city under one scenario.
City = Timeline[CitySetting]
